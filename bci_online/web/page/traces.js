// Probabilities over time, a lane to each class, with commands and withheld windows marked.

import { coloured } from "./classes.js";
import { byId, fixed, html, secondsNow, setText } from "./dom.js";

const SPAN_S = 30;
const TICK_S = 10;
const GAP_S = 1; // predictions further apart than this are not joined
const AXIS_REM = 1.6; // as the padding under #lanes

export class Traces {
  #canvas = document.querySelector("#traces canvas");
  #lanes = [];
  #points = [];
  #commands = [];

  setClasses(classes) {
    this.#points = [];
    this.#commands = [];
    this.#lanes = [...classes.values()].map((look) => ({ look, value: html("span", { class: "value" }) }));
    byId("lanes").replaceChildren(...this.#lanes.map(({ look, value }) =>
      coloured(html("li", {}, html("span", { class: "name" }, look.title), value), look)));
  }

  addPrediction({ probabilities }) {
    remember(this.#points, { probabilities });
  }

  addCommand({ label }) {
    remember(this.#commands, { label });
  }

  /** `current` is the latest prediction, or null if there is no recent one. */
  draw(current) {
    const doubt = current?.doubt ? `▲ in doubt, ${current.doubt}` : "";
    setText(byId("withheld"), current?.label === null ? `▲ withheld, ${current.quality}` : doubt);
    const plot = this.#clear();
    const height = plot.height / this.#lanes.length;
    drawAxis(plot);
    this.#lanes.forEach(({ look, value }, index) => {
      setText(value, fixed(current?.probabilities?.[look.name], 2));
      const lane = { top: index * height + 0.9 * plot.rem, bottom: (index + 1) * height };
      drawLane(plot, lane, look, this.#points);
      drawCommands(plot, lane, this.#commands.filter(({ label }) => label === look.name));
    });
    drawWithheld(plot, this.#points);
  }

  #clear() {
    const { clientWidth: width, clientHeight: height } = this.#canvas;
    const size = { width: Math.round(width * devicePixelRatio), height: Math.round(height * devicePixelRatio) };
    if (size.width !== this.#canvas.width || size.height !== this.#canvas.height) Object.assign(this.#canvas, size);
    const style = getComputedStyle(document.documentElement);
    const rem = parseFloat(style.fontSize);
    const pen = this.#canvas.getContext("2d");
    pen.setTransform(devicePixelRatio, 0, 0, devicePixelRatio, 0, 0);
    pen.clearRect(0, 0, width, height);
    pen.font = `${0.9 * rem}px ${style.fontFamily}`;
    const now = secondsNow();
    return {
      pen, rem, width,
      height: height - AXIS_REM * rem,
      x: (at) => width * (1 - (now - at) / SPAN_S),
      colour: (name) => style.getPropertyValue(name),
    };
  }
}

function remember(history, entry) {
  const at = secondsNow();
  history.push({ ...entry, at });
  while (history[0].at < at - SPAN_S - GAP_S) history.shift();
}

/** The unbroken stretches of points that pass `test`. */
function stretches(points, test) {
  const found = [];
  points.forEach((point, index) => {
    if (!test(point)) return;
    const before = points[index - 1];
    if (before && test(before) && point.at - before.at < GAP_S) found.at(-1).push(point);
    else found.push([point]);
  });
  return found;
}

function drawAxis({ pen, rem, width, height, colour }) {
  pen.fillStyle = colour("--dim");
  for (let ago = 0; ago <= SPAN_S; ago += TICK_S) {
    pen.textAlign = { 0: "right", [SPAN_S]: "left" }[ago] ?? "center";
    pen.fillText(ago ? `−${ago} s` : "now", width * (1 - ago / SPAN_S), height + 1.3 * rem);
  }
}

function drawLane({ pen, rem, width, x, colour }, { top, bottom }, look, points) {
  pen.fillStyle = colour("--page");
  pen.fillRect(0, top, width, bottom - top);
  pen.fillStyle = colour("--line");
  pen.fillRect(0, (top + bottom) / 2, width, 1);
  pen.strokeStyle = look.colour;
  pen.fillStyle = `${look.colour}38`;
  pen.lineWidth = 0.13 * rem;
  pen.lineJoin = "round";
  for (const stretch of stretches(points, (point) => point.probabilities)) {
    pen.beginPath();
    for (const { at, probabilities } of stretch) {
      pen.lineTo(x(at), bottom - (bottom - top) * probabilities[look.name]);
    }
    pen.stroke();
    pen.lineTo(x(stretch.at(-1).at), bottom);
    pen.lineTo(x(stretch[0].at), bottom);
    pen.fill();
  }
}

function drawCommands({ pen, rem, x, colour }, { top, bottom }, commands) {
  pen.fillStyle = colour("--text");
  for (const { at } of commands) {
    pen.fillRect(x(at) - 0.5, top, 1, bottom - top);
    pen.beginPath();
    pen.lineTo(x(at), top);
    pen.lineTo(x(at) - 0.4 * rem, top - 0.6 * rem);
    pen.lineTo(x(at) + 0.4 * rem, top - 0.6 * rem);
    pen.fill();
  }
}

function drawWithheld({ pen, rem, height, x, colour }, points) {
  pen.textAlign = "center";
  for (const stretch of stretches(points, (point) => !point.probabilities)) {
    const left = Math.max(0, x(stretch[0].at));
    const width = Math.max(2, x(stretch.at(-1).at) - left);
    pen.fillStyle = `${colour("--warn")}26`;
    pen.fillRect(left, 0.9 * rem, width, height - 0.9 * rem);
    pen.fillStyle = colour("--warn");
    if (width > 4 * rem) pen.fillText("withheld", left + width / 2, 2.2 * rem);
  }
}
