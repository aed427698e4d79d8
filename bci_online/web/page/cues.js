// What the person in the cap sees while `record` runs.

import { coloured, describeClasses } from "./classes.js";
import { Cue } from "./cue.js";
import { byId, setText } from "./dom.js";
import { HeadMap } from "./head.js";

const SILENT = { phase: "silent", text: "Recorder silent", detail: "The recording has stopped. See its terminal." };
const ABSENT = { phase: "absent", text: "No recording yet", detail: "Start one with: bci-online record" };

export class CueView {
  #head = new HeadMap(byId("cue-head"));
  #cue = new Cue(byId("cues"), byId("cue-picture"), byId("cue-text"));
  #shown = null;
  #live = false;

  /** `prompt` is the latest, or null if there has been none; `live` is whether it is recent. */
  show(prompt, live) {
    const current = live || prompt?.phase === "end" ? prompt : prompt ? SILENT : ABSENT;
    if (current === this.#shown && live === this.#live) return;
    [this.#shown, this.#live] = [current, live];
    const { phase, text, detail, trial, trials, electrodes = [] } = current;
    const look = describeClasses(current.classes ?? [], null).get(current.label);
    const checking = (phase === "ready" || phase === "break") && electrodes.length > 0;
    byId("cue-head").hidden = !checking;
    byId("cue-picture").hidden = checking;
    this.#head.show(electrodes);
    this.#cue.show(phase, look, text);
    setText(byId("cue-detail"), detail);
    setText(byId("cue-count"), !trials ? "" : trial ? `Trial ${trial} of ${trials}` : `${trials} trials`);
    Object.assign(byId("cue-progress"), { hidden: !trials, max: trials || 1, value: trial ?? 0 });
    byId("current-cue").hidden = !live;
    setText(coloured(byId("current-cue"), look), `Cue: ${look?.title ?? phase}`);
  }
}
