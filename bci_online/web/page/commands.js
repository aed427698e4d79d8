// The latest command, large, and the few before it.

import { coloured } from "./classes.js";
import { byId, fixed, html, secondsNow, setText } from "./dom.js";

const LOG_LENGTH = 5;
const FRESH_S = 2;

export class CommandLog {
  #count = 0;
  #latestAt = null;

  clear() {
    this.#count = 0;
    this.#latestAt = null;
    for (const id of ["command-log", "last-command", "command-count", "last-decision"]) byId(id).replaceChildren();
  }

  addDecision({ label, probabilities, quality }, look) {
    const outcome = label === null ? `none, ${quality}` : `${look?.title ?? label} (${fixed(probabilities[label], 2)})`;
    setText(byId("last-decision"), `Last trial: ${outcome}`);
  }

  add(command, look) {
    const title = look?.title ?? command.label;
    const clock = new Date(command.time * 1000).toLocaleTimeString("en-GB");
    const log = byId("command-log");
    log.prepend(html("li", {},
      html("span", { class: "note" }, clock),
      coloured(html("span", { class: "name" }, title), look),
      html("span", {}, fixed(command.confidence, 2)),
    ));
    log.children[LOG_LENGTH]?.remove();
    coloured(byId("last-command"), look).textContent = title;
    byId("last-command").style.setProperty("--letters", title.length);
    setText(byId("command-count"), `${++this.#count} so far`);
    this.#latestAt = secondsNow();
  }

  draw() {
    const ageS = this.#latestAt === null ? null : secondsNow() - this.#latestAt;
    byId("last-command").dataset.fresh = ageS !== null && ageS < FRESH_S;
    setText(byId("last-command-age"), ageS === null ? "None yet" : `${Math.floor(ageS)} s ago`);
  }
}
