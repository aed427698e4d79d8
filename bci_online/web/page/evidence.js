// One bar for each command class, against the threshold at which it fires.

import { coloured } from "./classes.js";
import { fixed, html, setText } from "./dom.js";

export class EvidenceBars {
  #rows = [];

  constructor(root) {
    this.root = root;
  }

  setClasses(classes) {
    this.#rows = [...classes.values()].filter((look) => !look.isRest).map(buildRow);
    this.root.replaceChildren(...this.#rows.map((row) => row.node));
  }

  /** `prediction` is null while there is no recent one. */
  show(prediction, threshold) {
    for (const { name, node, meter, fill, mark, value } of this.#rows) {
      const level = prediction?.evidence?.[name];
      node.classList.toggle("effort", prediction?.effort === name);
      fill.style.width = `${100 * (level ?? 0)}%`;
      mark.style.left = `${100 * (threshold ?? 0)}%`;
      mark.hidden = threshold == null;
      meter.setAttribute("aria-valuenow", level ?? 0);
      setText(value, fixed(level, 2));
    }
  }
}

function buildRow(look) {
  const fill = html("div", { class: "fill" });
  const mark = html("div", { class: "mark" });
  const value = html("span", { class: "value" });
  const meter = html("div", { role: "meter", "aria-label": look.name, "aria-valuemax": 1 }, fill, mark);
  const node = html("div", { class: "evidence" }, html("span", { class: "name" }, look.title), meter, value);
  return { name: look.name, node: coloured(node, look), meter, fill, mark, value };
}
