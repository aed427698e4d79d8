// Which voyages a player has finished. The browser keeps this, and the service keeps their trials.

/** @typedef {{lanterns: number, isGuided: boolean}} Passage */

export class Logbook {
  /** @type {Passage[]} One for each finished voyage, in order. */
  passages = [];
  #key;

  /** @param {string} name */
  constructor(name) {
    this.#key = `lantern-river:${name}`;
    try {
      const saved = JSON.parse(localStorage.getItem(this.#key) ?? "[]");
      this.passages = saved.filter((/** @type {Passage} */ { lanterns }) =>
        Number.isInteger(lanterns),
      );
    } catch {
      // Storage is switched off or damaged, so the voyages begin again.
    }
  }

  get lanterns() {
    return this.passages.reduce((sum, passage) => sum + passage.lanterns, 0);
  }

  /** @param {Passage[]} passages */
  save(passages) {
    this.passages = passages;
    try {
      localStorage.setItem(this.#key, JSON.stringify(passages));
    } catch {
      // Storage is switched off, so they last only as long as the page.
    }
  }
}
