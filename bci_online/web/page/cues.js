// What the person in the cap sees while `record` runs.

import { coloured, describeClasses } from "./classes.js";
import { byId, setText, svg } from "./dom.js";
import { HeadMap } from "./head.js";

const ARROW = "M-42 -12 H6 V-32 L44 0 L6 32 V12 H-42 Z";
const PICTURES = {
  fixation: "M-16 0 H16 M0 -16 V16",
  rest: "M-20 0 a20 20 0 1 0 40 0 a20 20 0 1 0 -40 0",
  end: "M-26 2 L-8 20 L28 -20",
  silent: "M-22 -22 L22 22 M22 -22 L-22 22",
  undirected: "M0 -36 L36 0 L0 36 L-36 0 Z",
};
const SILENT = { phase: "silent", text: "Recorder silent", detail: "The recording has stopped. See its terminal." };
const ABSENT = { phase: "absent", text: "No recording yet", detail: "Start one with: bci-online record" };

export class CueView {
  #head = new HeadMap(byId("cue-head"));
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
    byId("cues").dataset.phase = phase;
    byId("cue-head").hidden = !checking;
    byId("cue-picture").hidden = checking;
    this.#head.show(electrodes);
    coloured(byId("cue-picture"), look).replaceChildren(picture(phase, look));
    setText(byId("cue-text"), phase === "fixation" ? "" : text);
    setText(byId("cue-detail"), detail);
    setText(byId("cue-count"), !trials ? "" : trial ? `Trial ${trial} of ${trials}` : `${trials} trials`);
    Object.assign(byId("cue-progress"), { hidden: !trials, max: trials || 1, value: trial ?? 0 });
    byId("current-cue").hidden = !live;
    setText(coloured(byId("current-cue"), look), `Cue: ${look?.title ?? phase}`);
  }
}

export function picture(phase, look) {
  const frame = svg("svg", { viewBox: "-50 -50 100 100", "aria-hidden": true });
  if (look?.direction) {
    const degrees = (Math.atan2(look.direction.y, look.direction.x) * 180) / Math.PI;
    frame.append(svg("path", { d: ARROW, transform: `rotate(${degrees})` }));
  } else {
    frame.append(svg("path", { d: look ? PICTURES.undirected : PICTURES[phase] ?? "" }));
  }
  return frame;
}
