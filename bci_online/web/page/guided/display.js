// The cue, the feedback bar and the last trial's result: all that the person is shown.

import { coloured, describeClasses } from "../classes.js";
import { Cue } from "../cue.js";
import { html, secondsNow, setText } from "../dom.js";
import { nameOf, pictureOf, say } from "./look.js";
import { mark, whenChanged } from "./words.js";

const RESULT_S = 2;

/** In steps of ten seconds at first, since a figure that changes draws the eyes. */
const countdown = (seconds) => say("seconds", { seconds: seconds > 5 ? 10 * Math.ceil(seconds / 10) : seconds });

export class Display {
  #picture = html("div", { class: "picture" });
  #text = html("p", { class: "text", "aria-live": "assertive" });
  #detail = html("p", { class: "detail" });
  #ends = [html("span", { class: "name" }), html("span", { class: "name" })];
  #fill = html("div", { class: "fill" });
  #origin = html("div", { class: "origin" });
  #meter = html("div", { role: "meter", "aria-label": say("feedback"), "aria-valuemax": 1 }, this.#fill, this.#origin);
  #bar = html("div", { class: "bar" }, this.#ends[0], this.#meter, this.#ends[1]);
  #display = null;
  #looks = new Map();
  #sides = [];
  #resultAt = -Infinity;

  constructor(root) {
    this.cue = new Cue(root, this.#picture, this.#text);
    root.replaceChildren(this.#picture, this.#text, this.#bar, this.#detail);
  }

  show(display) {
    if (display.results.length > (this.#display?.results.length ?? Infinity)) this.#resultAt = secondsNow();
    this.#display = display;
    this.#looks = describeClasses(display.judged, "rest");
    this.cue.show(display.phase, this.#looks.get(display.label), display.text, pictureOf(display.label));
    this.#bar.classList.toggle("unseen", !display.bar_for);
    if (display.bar_for) this.#drawEnds(display.bar_for, display.judged);
    this.#drawBar();
  }

  showTrouble(text) {
    this.show({ phase: "silent", text, judged: [], results: [], label: null, left_s: null });
  }

  /** Between two classes the bar leans to either. Among more, it sets the cued one against the others. */
  #drawEnds = whenChanged((cue, judged) => {
    const leftness = (look) => (look.isRest ? -0.5 : look.direction?.x ?? 0);
    const looks = [...this.#looks.values()].sort((a, b) => leftness(a) - leftness(b));
    const [cued, others] = [this.#looks.get(cue), { name: null }];
    this.#sides = judged.length === 2 ? looks : leftness(cued) < 0 ? [cued, others] : [others, cued];
    this.#sides.forEach((look, side) => {
      setText(coloured(this.#ends[side], look), look.name === null ? say("others") : `${look.direction?.arrow ?? ""} ${nameOf(look.name)}`.trim());
      this.#ends[side].classList.toggle("cued", look.name === cue);
    });
  });

  #drawBar() {
    const { bar_for: cue, judged, results, left_s: leftS, has_decoder: hasDecoder, probabilities } = this.#display;
    if (cue) {
      const chance = 1 / judged.length;
      const total = judged.reduce((sum, name) => sum + (probabilities?.[name] ?? 0), 0);
      const share = total ? probabilities[cue] / total : chance;
      const cuedSide = this.#sides[0].name === cue ? 0 : 1;
      const [from, to] = [chance, share].map((value) => (cuedSide ? value : 1 - value));
      Object.assign(this.#fill.style, { left: `${100 * Math.min(from, to)}%`, width: `${100 * Math.abs(to - from)}%` });
      this.#origin.style.left = `${100 * from}%`;
      coloured(this.#meter, this.#sides[share >= chance ? cuedSide : 1 - cuedSide]);
      this.#meter.setAttribute("aria-valuenow", share);
    }
    const isFresh = hasDecoder && results.length > 0 && secondsNow() - this.#resultAt < RESULT_S;
    const result = isFresh && this.#display.phase !== "imagery" ? mark(results.at(-1)) : null;
    const otherwise = this.#display.is_withheld ? `▲ ${say("poor_signal")}` : leftS === null ? "" : countdown(leftS);
    this.#detail.dataset.mark = result?.kind ?? "";
    setText(this.#detail, result ? `${result.symbol} ${result.kind === "none" ? say("no_result") : say("decoded", { name: nameOf(results.at(-1).decoded) })}` : otherwise);
  }
}
