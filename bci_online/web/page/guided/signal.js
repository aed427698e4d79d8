// Live traces, their spectrum, and each electrode's state with what to do about it.

import { byId, html, setText } from "../dom.js";
import { HeadMap, QUALITIES } from "../head.js";
import { Feed } from "./link.js";
import { sentence, whenChanged } from "./words.js";

const SPAN_S = 5;
const LANES = 16; // more cannot be read on a laptop
const SCALES_UV = [20, 50, 100, 200, 500, 1000, 5000]; // from one lane to the next
const DB_RANGE = [-30, 40];
const BANDS_HZ = { mu: [8, 13], beta: [13, 30] };

export class SignalView {
  #feed = new Feed("signal", { signal: (message) => this.#add(message) });
  #head = new HeadMap(byId("signal-head"));
  #channels = [];
  #others = []; // EMG and EOG, whose traces follow the channels' and show on every page
  #traces = [];
  #spectra = [];
  #qualities = new Map();
  #rate = 1;
  #band = "";
  #page = 0;
  #scale = SCALES_UV.indexOf(100);

  constructor() {
    const on = (id, change) => byId(id).addEventListener("click", () => { change(); this.#draw(true); });
    on("larger", () => { this.#scale = Math.max(0, this.#scale - 1); });
    on("smaller", () => { this.#scale = Math.min(SCALES_UV.length - 1, this.#scale + 1); });
    on("more-channels", () => { this.#page = (this.#page + 1) % Math.ceil(this.#channels.length / LANES); });
  }

  /** The session sends the signal only while a page shows it. */
  setShown(isShown) {
    if (isShown) return this.#feed.open();
    this.#feed.close();
    this.#channels = [];
  }

  showHeadset({ state, electrodes }) {
    this.#head.show(electrodes);
    this.#qualities = new Map(electrodes.map(({ name, quality }) => [name, quality]));
    this.#listRemedies(electrodes.filter(({ quality }) => quality !== "ok"));
    if ((state === "searching" || state === "stalled") && this.#traces.some((trace) => trace.length)) {
      [this.#traces, this.#spectra] = [this.#traces.map(() => []), []]; // or they would pass for live
      this.#draw(true);
    }
  }

  #listRemedies = whenChanged((faulty) => {
    const kinds = new Map(faulty.map((electrode) => [electrode.fault, electrode]));
    byId("remedies").replaceChildren(...[...kinds.values()].map(({ fault, advice, quality }) => {
      const names = faulty.filter((each) => each.fault === fault).map(({ name }) => name).join(", ");
      return html("li", {}, html("b", { "data-quality": quality }, `${QUALITIES[quality].symbol} ${sentence(fault)}: ${names}.`), ` ${advice}`);
    }));
  });

  #add({ channels, emg_and_eog: others, rate, band_hz: [low, high], points, spectrum_db: spectra }) {
    if (rate !== this.#rate || String(channels) !== String(this.#channels) || String(others) !== String(this.#others)) {
      [this.#channels, this.#rate, this.#page, this.#spectra] = [channels, rate, 0, []];
      this.#others = others;
      this.#traces = [...channels, ...others].map(() => []);
      this.#band = `${low}–${Math.round(high)} Hz`;
    }
    this.#traces.forEach((trace, channel) => {
      trace.push(...points[channel].slice(-SPAN_S * rate));
      trace.splice(0, trace.length - Math.floor(SPAN_S * rate));
    });
    this.#spectra = spectra ?? this.#spectra;
    this.#draw(Boolean(spectra));
  }

  #draw(withSpectrum) {
    const [first, count] = [this.#page * LANES, this.#channels.length];
    const shown = [...this.#channels.keys()].slice(first, first + LANES);
    setText(byId("trace-note"), `last ${SPAN_S} s, ${this.#band}, ${SCALES_UV[this.#scale]} µV apart`);
    setText(byId("channel-range"), `Next channels (now ${first + 1}–${first + shown.length} of ${count})`);
    byId("more-channels").hidden = count <= LANES;
    this.#drawTraces(cleared(byId("eeg")), [...shown, ...this.#others.map((_, at) => count + at)]);
    if (withSpectrum) this.#drawSpectrum(cleared(byId("spectrum")), shown);
  }

  #drawTraces({ pen, width, height, rem, colour }, shown) {
    const [left, lane] = [(this.#others.length ? 6 : 4.2) * rem, height / (Math.min(LANES, this.#channels.length) + this.#others.length)];
    const [perPoint, perUv] = [(width - left) / (SPAN_S * this.#rate), lane / SCALES_UV[this.#scale]];
    pen.fillStyle = colour("--line");
    for (let second = 0; second < SPAN_S; second += 1) pen.fillRect(left + second * this.#rate * perPoint, 0, 1, height);
    shown.forEach((channel, place) => {
      const other = this.#others[channel - this.#channels.length];
      const [name, trace, middle] = [other ?? this.#channels[channel], this.#traces[channel], (place + 0.5) * lane];
      const quality = this.#qualities.get(name) ?? "ok";
      pen.fillStyle = pen.strokeStyle = other ? "#63b8ff" : colour({ ok: "--text", artifact: "--warn" }[quality] ?? "--bad");
      pen.fillText(quality === "ok" ? name : `${QUALITIES[quality].symbol} ${name}`, 0, middle, left - 0.3 * rem);
      pen.beginPath();
      trace.forEach((value, at) => // clipped, so that one loose electrode does not hide the others
        pen.lineTo(width - (trace.length - at) * perPoint, middle - Math.max(-0.7 * lane, Math.min(0.7 * lane, value * perUv))));
      pen.stroke();
    });
  }

  #drawSpectrum({ pen, width, height, rem, colour }, shown) {
    if (!this.#spectra.length) return;
    const [left, top, bottom, highest] = [2.2 * rem, 0.5 * rem, height - 1.3 * rem, this.#spectra[0].length - 1];
    const x = (hz) => left + ((width - left - rem) * hz) / highest;
    const y = (db) => bottom - (bottom - top) * Math.min(1, Math.max(0, (db - DB_RANGE[0]) / (DB_RANGE[1] - DB_RANGE[0])));
    pen.textAlign = "center";
    for (const [name, [low, high]] of Object.entries(BANDS_HZ)) {
      pen.fillStyle = colour("--page");
      pen.fillRect(x(low) + 1, top, x(high) - x(low) - 2, bottom - top);
      pen.fillStyle = colour("--dim");
      pen.fillText(name, x((low + high) / 2), top + 0.7 * rem);
    }
    for (let hz = 10; hz <= highest; hz += 10) pen.fillText(hz === 10 ? "10 Hz" : hz, x(hz), height - 0.5 * rem);
    pen.textAlign = "right";
    for (const db of [-20, 0, 20, 40]) pen.fillText(db, left - 0.4 * rem, y(db));
    const line = (levels, stroke, thickness) => {
      Object.assign(pen, { strokeStyle: stroke, lineWidth: thickness }).beginPath();
      levels.forEach((db, hz) => hz && pen.lineTo(x(hz), y(db)));
      pen.stroke();
    };
    for (const channel of shown) line(this.#spectra[channel], "#4a5d71", 1);
    const median = (hz) => this.#spectra.map((levels) => levels[hz]).sort((a, b) => a - b)[this.#spectra.length >> 1];
    line(this.#spectra[0].map((_, hz) => median(hz)), colour("--text"), 2.5);
  }
}

function cleared(canvas) {
  const { clientWidth: width, clientHeight: height } = canvas;
  const size = { width: Math.round(width * devicePixelRatio), height: Math.round(height * devicePixelRatio) };
  if (size.width !== canvas.width || size.height !== canvas.height) Object.assign(canvas, size);
  const style = getComputedStyle(document.documentElement);
  const rem = parseFloat(style.fontSize);
  const pen = canvas.getContext("2d");
  pen.setTransform(devicePixelRatio, 0, 0, devicePixelRatio, 0, 0);
  pen.clearRect(0, 0, width, height);
  // A line of one device pixel is drawn several times faster than any wider one.
  Object.assign(pen, { font: `${0.85 * rem}px ${style.fontFamily}`, textBaseline: "middle", textAlign: "left", lineWidth: 1 / devicePixelRatio });
  return { pen, width, height, rem, colour: (name) => style.getPropertyValue(name) };
}
