// A cue as the person sees it, in the console and in the session: a picture, and words under it.

import { coloured } from "./classes.js";
import { html, setText, svg } from "./dom.js";

const ARROW = "M-42 -12 H6 V-32 L44 0 L6 32 V12 H-42 Z";
const CIRCLE = "M-20 0 a20 20 0 1 0 40 0 a20 20 0 1 0 -40 0";
const PHASES = {
  fixation: "M-16 0 H16 M0 -16 V16",
  rest: CIRCLE,
  cue: CIRCLE, // this and the next are for a trial of rest
  imagery: CIRCLE,
  ready: CIRCLE,
  waiting: CIRCLE,
  end: "M-26 2 L-8 20 L28 -20",
  silent: "M-22 -22 L22 22 M22 -22 L-22 22",
};
// For classes whose names give no direction: a diamond, a square, a star, an hourglass, a moon and a ring.
const SHAPES = [
  "M0 -36 L36 0 L0 36 L-36 0 Z",
  "M-28 -28 H28 V28 H-28 Z",
  "M0 -38 L9 -12 L36 -12 L14 5 L22 31 L0 15 L-22 31 L-14 5 L-36 -12 L-9 -12 Z",
  "M-28 -34 H28 L-28 34 H28 Z",
  "M14 -34 A36 36 0 1 0 14 34 A44 44 0 0 1 14 -34 Z",
  "M-34 0 a34 34 0 1 0 68 0 a34 34 0 1 0 -68 0 M-16 0 a16 16 0 1 1 32 0 a16 16 0 1 1 -32 0",
];

export class Cue {
  #drawn = null;

  constructor(root, picture, text) {
    Object.assign(this, { root, picture, text });
  }

  /** `look` is the cued class's, if there is one. `image` is the address of its own picture. */
  show(phase, look, text, image = null) {
    this.root.dataset.phase = phase;
    setText(this.text, phase === "fixation" ? "" : text);
    const key = JSON.stringify([phase, look, image]);
    if (key !== this.#drawn) coloured(this.picture, look).replaceChildren(image ? html("img", { src: image, alt: "" }) : drawing(phase, look));
    this.#drawn = key;
  }
}

function drawing(phase, look) {
  const shape = { d: look && !look.isRest ? SHAPES[look.shape % SHAPES.length] : PHASES[phase] ?? "" };
  if (look?.direction) {
    const degrees = (Math.atan2(look.direction.y, look.direction.x) * 180) / Math.PI;
    Object.assign(shape, { d: ARROW, transform: `rotate(${degrees})` });
  }
  return svg("svg", { viewBox: "-50 -50 100 100", "aria-hidden": true }, svg("path", shape));
}
