// Building the page. Names come from files and streams, so text only ever enters as text nodes.

export const byId = (id) => document.getElementById(id);

function build(node, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  node.append(...children);
  return node;
}

export function html(tag, attributes = {}, ...children) {
  return build(document.createElement(tag), attributes, children);
}

export function svg(tag, attributes = {}, ...children) {
  return build(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);
}

/** Leaves unchanged text alone, or a screen reader would announce it again. */
export function setText(node, text) {
  if (node.textContent !== String(text)) node.textContent = text;
}

export function toggleFullScreen() {
  if (document.fullscreenElement) document.exitFullscreen();
  else document.documentElement.requestFullscreen();
}

/** A key clicks the visible control that names it in `aria-keyshortcuts`, unless it is being typed. */
export function pressShortcut({ key, altKey, ctrlKey, metaKey, repeat, target }) {
  if (altKey || ctrlKey || metaKey || repeat || (target.matches("textarea, input[type=number]") && key.length === 1)) return;
  const controls = [...document.querySelectorAll("[aria-keyshortcuts]")];
  const isNamed = (control) => control.getAttribute("aria-keyshortcuts").toUpperCase().split(" ").includes(key.toUpperCase());
  controls.find((control) => isNamed(control) && !control.closest("[hidden]"))?.click();
}

/** A person who keeps still would otherwise lose the cues to the screen saver. */
export function keepAwake() {
  const ask = () => document.hidden || navigator.wakeLock?.request("screen").catch(() => {});
  document.addEventListener("visibilitychange", ask);
  ask();
}

export function fixed(value, digits) {
  return value == null ? "–" : value.toFixed(digits);
}

export function secondsNow() {
  return performance.now() / 1000;
}

/**
 * Gives a function for when a socket's message was sent, as `secondsNow` counts. A tab that stalled wakes to old ones.
 * The quickest so far counts as no delay, since the server's clock may differ in a virtual machine or behind a tunnel.
 */
export function sendingTimes() {
  const drift = 1e-3; // seconds a second; quartz clocks drift ten times less
  let [quickestS, heardAt] = [Infinity, secondsNow()];
  return ({ sent }) => {
    const [lagS, now] = [Date.now() / 1000 - sent, secondsNow()];
    [quickestS, heardAt] = [Math.min(lagS, quickestS + drift * (now - heardAt)), now];
    return now - (lagS - quickestS);
  };
}
