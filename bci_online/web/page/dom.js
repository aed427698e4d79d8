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
