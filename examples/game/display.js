// The words on the screen: cards between levels, and the cue and captions within one.

/** @param {string} id */
export const byId = (id) => /** @type {HTMLElement} */ (document.getElementById(id));

/**
 * Text is never parsed as markup, since names come from players.
 * @template {keyof HTMLElementTagNameMap} Tag
 * @param {Tag} tag
 * @param {Partial<HTMLElementTagNameMap[Tag]>} properties
 * @param {(Node | string)[]} children
 * @returns {HTMLElementTagNameMap[Tag]}
 */
export function element(tag, properties = {}, ...children) {
  const made = document.createElement(tag);
  Object.assign(made, properties);
  made.append(...children);
  return made;
}

/** The service writes its causes to follow "error:". @param {string} text */
export const sentence = (text) => text.charAt(0).toUpperCase() + text.slice(1);

/**
 * @param {string} title
 * @param {(Node | string)[]} body Each string is a paragraph.
 */
export function showCard(title, body) {
  const card = byId("card");
  const parts = body.map((part) => (typeof part === "string" ? element("p", {}, part) : part));
  card.replaceChildren(element("h1", {}, title), ...parts);
  card.hidden = false;
  document.body.dataset.phase = "menu";
  (card.querySelector("input") ?? card.querySelector("button") ?? card).focus({
    preventScroll: true,
  });
}

/**
 * Shows a card, and gives the key of the button that is pressed.
 * @template {string} Key
 * @param {string} title
 * @param {(Node | string)[]} body
 * @param {{[key in Key]?: string | false}} choices Each button's words; false leaves it out.
 * @returns {Promise<Key>}
 */
export function ask(title, body, choices) {
  return new Promise((resolve) => {
    const offered = /** @type {[Key, string][]} */ (
      Object.entries(choices).filter(([, words]) => words)
    );
    const buttons = offered.map(([key, words], index) => {
      const onclick = () => {
        byId("card").hidden = true;
        resolve(key);
      };
      return element("button", { className: index ? "" : "first", onclick }, words);
    });
    showCard(title, [...body, element("div", { className: "choices" }, ...buttons)]);
  });
}

/**
 * In "look" the river is seen, in "focus" only the circle, and in "open" both.
 * @param {"look" | "focus" | "open"} phase
 */
export function showPhase(phase, cue = "") {
  if (!byId("card").hidden) return;
  document.body.dataset.phase = phase;
  byId("cue").textContent = cue;
  showStrength(0);
}

/** Fills the circle from its centre. @param {number} share */
export function showStrength(share) {
  byId("glow").style.setProperty("--strength", Math.min(1, share).toFixed(2));
}

/**
 * @param {"reach" | "tally" | "caption"} id
 * @param {string} text
 */
export function write(id, text) {
  if (byId(id).textContent !== text) byId(id).textContent = text;
}

/** @param {string | null} text */
export function showTrouble(text) {
  byId("trouble").hidden = !text;
  byId("trouble").textContent = text;
}
