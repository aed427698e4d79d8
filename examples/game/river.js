// The picture. It is drawn only when something changes, so it stands still during imagery.

import { LANTERN, WHIRLPOOL } from "./levels.js";

/** @import {Side} from "./levels.js" */

// As shares of the height. style.css puts the cue's circle over the boat.
const HORIZON = 0.27;
const BOAT = 0.77;
const CAMERA_ROWS = 4; // how far behind the boat the eye is
const VISIBLE_ROWS = 15;
const GLIDE_S = 1.4;
const RISE_S = 2.2;
const TURN = 2 * Math.PI;
const WARM = "255 190 100";

/** The same number from 0 to 1 for the same seeds. @param {number[]} seeds */
function scatter(...seeds) {
  const mixed = seeds.reduce((sum, seed) => Math.sin(sum * 91.7 + seed * 12.99 + 4.1) * 437.585, 1);
  return mixed - Math.floor(mixed);
}

/** @param {number} share */
const eased = (share) => share * share * (3 - 2 * share);

export class River {
  #pen;
  #width = 0;
  #height = 0;
  #isDrawDue = false;
  #calm = matchMedia("(prefers-reduced-motion: reduce)");

  /** @type {string[] | null} Null is a river with no end, and nothing to gather. */
  #rows = null;
  #from = { x: 0, row: 0 };
  #to = { x: 0, row: 0 };
  #glidedAt = -Infinity;
  #skyLanterns = 0;
  #releasedAt = -Infinity;
  #nearness = 0;
  #isLit = false;

  /** @param {HTMLCanvasElement} canvas */
  constructor(canvas) {
    this.#pen = /** @type {CanvasRenderingContext2D} */ (canvas.getContext("2d"));
    new ResizeObserver(() => {
      this.#width = canvas.clientWidth;
      this.#height = canvas.clientHeight;
      canvas.width = this.#width * devicePixelRatio;
      canvas.height = this.#height * devicePixelRatio;
      this.#pen.scale(devicePixelRatio, devicePixelRatio);
      this.#draw();
    }).observe(canvas);
  }

  /**
   * Puts the boat at the start of a reach. `nearness` to the lighthouse runs from 0 to 1.
   * @param {{rows?: string[], nearness: number, skyLanterns: number, isLit?: boolean}} reach
   */
  show({ rows, nearness, skyLanterns, isLit = false }) {
    this.#rows = rows ?? null;
    this.#nearness = nearness;
    this.#skyLanterns = skyLanterns;
    this.#isLit = isLit;
    this.#from = this.#to = { x: 0, row: 0 };
    this.#redraw();
  }

  /** @param {Side} side */
  glide(side) {
    this.#from = this.#to;
    this.#to = { x: this.#from.x + 2 * side - 1, row: this.#from.row + 1 };
    this.#glidedAt = performance.now();
    this.#redraw();
  }

  /** Sends a lantern from the boat to the sky. */
  release() {
    this.#skyLanterns += 1;
    this.#releasedAt = performance.now();
    this.#redraw();
  }

  #redraw() {
    if (this.#isDrawDue) return;
    this.#isDrawDue = true;
    requestAnimationFrame(() => {
      this.#isDrawDue = false;
      this.#draw();
    });
  }

  /** @type {(startedAt: number, seconds: number) => number} */
  #progress(startedAt, seconds) {
    return this.#calm.matches ? 1 : Math.min(1, (performance.now() - startedAt) / 1000 / seconds);
  }

  #draw() {
    const glided = this.#progress(this.#glidedAt, GLIDE_S);
    const risen = this.#progress(this.#releasedAt, RISE_S);
    const x = this.#from.x + (this.#to.x - this.#from.x) * eased(glided);
    const row = this.#from.row + (this.#to.row - this.#from.row) * eased(glided);
    this.#drawSky();
    this.#drawWater();
    this.#drawLighthouse();
    this.#drawChannels(x, row);
    for (let ahead = Math.ceil(row) + VISIBLE_ROWS; ahead > row - 2; ahead--) {
      this.#drawRow(ahead, x, row);
    }
    this.#drawBoat((this.#to.x - this.#from.x) * Math.sin(Math.PI * glided));
    this.#drawSkyLanterns(eased(risen));
    if (glided < 1 || risen < 1) this.#redraw();
  }

  #drawSky() {
    const [pen, width, horizon] = [this.#pen, this.#width, HORIZON * this.#height];
    const dawn = this.#isLit
      ? ["#27306b", "#8a5a8f", "#f6ad7b"]
      : ["#090e2b", "#1f2559", "#6b4d7d"];
    this.#fillBand(0, horizon + 1, dawn);
    for (let star = 0; star < 130; star++) {
      const height = scatter(star, 2) ** 1.5;
      pen.fillStyle = `rgb(230 235 255 / ${0.8 * (1 - height) * scatter(star, 3)})`;
      this.#fillOval(scatter(star, 1) * width, height * horizon, 1.1, 1.1);
    }
    ["#37356a", "#22275a"].forEach((colour, ridge) => {
      pen.fillStyle = colour;
      pen.beginPath();
      pen.moveTo(0, horizon + 1);
      for (let step = 0; step <= 160; step++) {
        const out = Math.max(
          0,
          Math.abs(step / 80 - 1) - 0.1 - 0.25 * ridge - 0.2 * this.#nearness,
        );
        const crags =
          0.7 + 0.2 * Math.sin(step / 6 + 2 * ridge) + 0.08 * Math.sin(step / 2.1 + ridge);
        pen.lineTo((step / 160) * width, horizon * (1 - 0.62 * out ** 0.8 * crags));
      }
      pen.lineTo(width, horizon + 1);
      pen.fill();
    });
  }

  #drawWater() {
    const [pen, height, horizon] = [this.#pen, this.#height, HORIZON * this.#height];
    const far = this.#isLit ? ["#e39c7c", "#5a5790"] : ["#5a4a7e", "#27497a"];
    this.#fillBand(horizon, height, [...far, "#1b3f69", "#122b4e"]);
    for (let ripple = 0; ripple < 150; ripple++) {
      const near = scatter(ripple, 5) ** 1.6;
      pen.fillStyle = `rgb(190 215 255 / ${0.05 + 0.09 * scatter(ripple, 6)})`;
      const y = horizon + near * (height - horizon);
      this.#fillOval(scatter(ripple, 4) * this.#width, y, 8 + 40 * near, 0.5 + 0.6 * near);
    }
  }

  #drawLighthouse() {
    const pen = this.#pen;
    pen.save();
    pen.translate(this.#width / 2, HORIZON * this.#height + 2);
    const size = this.#height * (0.075 + 0.115 * this.#nearness);
    pen.scale(size, size);
    if (this.#isLit) {
      for (const reach of [-6, 6]) {
        const beam = pen.createLinearGradient(0, 0, reach, 0);
        beam.addColorStop(0, "rgb(255 236 180 / 0.75)");
        beam.addColorStop(1, "rgb(255 236 180 / 0)");
        this.#fillShape(beam, [0, -0.86, reach, -1.35, reach, -0.4]);
      }
      this.#glow(0, -0.86, 0.9, 0.9);
    }
    this.#fillShape("#181c44", [-0.55, 0.02, -0.3, -0.09, -0.1, -0.15, 0.2, -0.13, 0.6, 0.02]);
    this.#fillShape("#b9b4d6", [-0.13, -0.12, -0.08, -0.78, 0.08, -0.78, 0.13, -0.12]);
    this.#fillShape("#8c4563", [-0.12, -0.26, -0.11, -0.39, 0.11, -0.39, 0.12, -0.26]);
    this.#fillShape("#8c4563", [-0.1, -0.52, -0.09, -0.65, 0.09, -0.65, 0.1, -0.52]);
    this.#fillShape("#181c44", [-0.13, -0.76, -0.13, -0.8, 0.13, -0.8, 0.13, -0.76]);
    const lamp = this.#isLit ? "#fff6d8" : "#454a80";
    this.#fillShape(lamp, [-0.065, -0.8, -0.065, -0.92, 0.065, -0.92, 0.065, -0.8]);
    this.#fillShape("#181c44", [-0.11, -0.92, 0, -1.03, 0.11, -0.92]);
    pen.restore();
  }

  /**
   * Dotted lines mark every way that the boat can still take.
   * @type {(boatX: number, boatRow: number) => void}
   */
  #drawChannels(boatX, boatRow) {
    const pen = this.#pen;
    pen.fillStyle = "rgb(205 230 255 / 0.6)";
    for (let row = this.#to.row; row < (this.#rows?.length ?? 0); row++) {
      const turns = row - this.#to.row;
      for (let x = this.#to.x - turns; x <= this.#to.x + turns; x += 2) {
        for (let dot = -7; dot <= 7; dot++) {
          const { unit, y } = this.#project(row + Math.abs(dot) / 8 - boatRow);
          this.#fillOval(
            this.#width / 2 + (x + dot / 8 - boatX) * unit,
            y,
            0.02 * unit,
            0.014 * unit,
          );
        }
      }
    }
  }

  /** Where on the screen a row lies, and its scale. @param {number} rowsAhead */
  #project(rowsAhead) {
    const scale = CAMERA_ROWS / (CAMERA_ROWS + rowsAhead);
    return {
      scale,
      unit: this.#unit() * scale,
      y: this.#height * (HORIZON + (BOAT - HORIZON) * scale),
    };
  }

  /**
   * Forks and islands alternate along a row, like the squares of a chessboard.
   * @type {(row: number, boatX: number, boatRow: number) => void}
   */
  #drawRow(row, boatX, boatRow) {
    if (this.#isLit || (this.#rows && row > this.#rows.length)) return;
    const pen = this.#pen;
    const { scale, unit, y } = this.#project(row - boatRow);
    const reach = this.#width / 2 / unit + 1;
    for (let x = Math.floor(boatX - reach); x <= boatX + reach; x++) {
      pen.save();
      pen.globalAlpha = Math.max(0, Math.min(1, (VISIBLE_ROWS - (row - boatRow)) / 9)) ** 2;
      pen.translate(this.#width / 2 + (x - boatX) * unit, y);
      pen.scale(unit, unit);
      if ((x + row) % 2) {
        const depth = (this.#height * (BOAT - HORIZON) * scale ** 2) / CAMERA_ROWS / unit;
        const size = 0.62 + 0.26 * scatter(row, x, 7);
        pen.scale(size, size);
        this.#drawIsland(x, row, depth);
      } else if (row > boatRow) {
        const thing = this.#rows?.[row - 1]?.[(x + row) / 2];
        if (Math.abs(x - this.#to.x) > Math.abs(row - this.#to.row)) pen.globalAlpha *= 0.3;
        if (thing === LANTERN) this.#drawLantern(0, 0, 0.15);
        if (thing === WHIRLPOOL) this.#drawWhirlpool();
      }
      pen.restore();
    }
  }

  /** `depth` is the height of one row. @type {(x: number, row: number, depth: number) => void} */
  #drawIsland(x, row, depth) {
    const pen = this.#pen;
    /** @type {[string, number, number][]} */
    const layers = [
      ["rgb(150 200 240 / 0.13)", 0.66, 0.03],
      ["#0d2138", 0.57, 0.03],
      ["#1c4a4c", 0.54, -0.005],
      ["#27605a", 0.36, -0.03],
    ];
    for (const [colour, radius, drop] of layers) {
      pen.fillStyle = colour;
      pen.beginPath();
      for (let step = 0; step < 28; step++) {
        const angle = (step / 28) * TURN;
        const shore =
          radius *
          (1 + 0.07 * Math.sin(3 * angle + TURN * scatter(x, row)) + 0.06 * Math.cos(4 * angle));
        pen.lineTo(shore * Math.cos(angle), drop + depth * shore * Math.sin(angle));
      }
      pen.fill();
    }
    for (let tree = 0; tree < 4; tree++) {
      const at = 0.66 * (scatter(x, row, tree) - 0.5);
      const foot = depth * 0.13 * (tree - 1.5);
      const tall = 0.1 + 0.12 * scatter(tree, x, row);
      for (const tier of [0, 0.35]) {
        const [base, half] = [foot - tall * tier, tall * (0.36 - 0.28 * tier)];
        const tip = foot - tall * (0.75 + tier);
        this.#fillShape(tree % 2 ? "#0f3138" : "#143c40", [
          at - half,
          base,
          at,
          tip,
          at + half,
          base,
        ]);
      }
    }
  }

  #drawWhirlpool() {
    const pen = this.#pen;
    pen.scale(1, 0.42);
    pen.fillStyle = "#0a1230";
    this.#fillOval(0, 0, 0.36, 0.36);
    pen.strokeStyle = "#a9e4f5";
    pen.lineWidth = 0.04;
    pen.lineCap = "round";
    pen.beginPath();
    for (let share = 0; share <= 1; share += 0.02) {
      const angle = 2.4 * TURN * share;
      pen.lineTo(0.4 * share * Math.cos(angle), 0.4 * share * Math.sin(angle));
    }
    pen.stroke();
  }

  /** It stands on (x, y). @type {(x: number, y: number, size: number) => void} */
  #drawLantern(x, y, size) {
    const pen = this.#pen;
    pen.save();
    pen.translate(x, y);
    pen.scale(size, size);
    this.#glow(0, -0.8, 3.2, 0.55);
    const paper = pen.createLinearGradient(0, -1.8, 0, 0);
    paper.addColorStop(0, "#f58f45");
    paper.addColorStop(1, "#fff3c4");
    pen.fillStyle = paper;
    pen.beginPath();
    pen.moveTo(-0.45, 0);
    pen.bezierCurveTo(-1.05, -1.3, -0.7, -1.8, 0, -1.8);
    pen.bezierCurveTo(0.7, -1.8, 1.05, -1.3, 0.45, 0);
    pen.fill();
    pen.restore();
  }

  /** @param {number} lean From -1, to the left, to 1. */
  #drawBoat(lean) {
    const pen = this.#pen;
    pen.save();
    pen.translate(this.#width / 2, BOAT * this.#height);
    pen.scale(this.#unit(), this.#unit());
    for (let ripple = 0; ripple < 5; ripple++) {
      pen.fillStyle = `rgb(${WARM} / ${0.3 - 0.055 * ripple})`;
      this.#fillOval(0.02 * (-1) ** ripple, 0.13 + 0.05 * ripple, 0.33 - 0.05 * ripple, 0.012);
    }
    pen.rotate(0.16 * lean);
    this.#fillShape("#c9a98e", [-0.42, -0.15, 0, -0.09, 0.42, -0.15, 0, 0.05]);
    this.#drawLantern(0, -0.03, 0.19);
    this.#fillShape("#fbefdc", [-0.42, -0.15, 0, -0.02, 0, 0.11, -0.24, 0.09]);
    this.#fillShape("#e4cdb4", [0.42, -0.15, 0, -0.02, 0, 0.11, 0.24, 0.09]);
    pen.restore();
  }

  /** @param {number} risen How far the newest has come, from 0 to 1. */
  #drawSkyLanterns(risen) {
    for (let index = 0; index < this.#skyLanterns; index++) {
      const share = index === this.#skyLanterns - 1 ? risen : 1;
      const across = ((index * 0.618 + 0.3) % 1) - 0.5;
      const x = 0.5 + (0.035 * Math.sign(across) + 0.9 * across) * share; // clear of the lighthouse
      const y = BOAT + (HORIZON * (0.3 + 0.5 * scatter(index, 8)) - BOAT) * share;
      const size = this.#height * (0.003 + 0.004 * scatter(index, 9) + 0.02 * (1 - share));
      this.#drawLantern(x * this.#width, y * this.#height, size);
    }
  }

  /** Pixels from one fork to the island beside it, at the boat. */
  #unit() {
    return Math.min(0.19 * this.#height, 0.2 * this.#width);
  }

  /** @type {(x: number, y: number, radius: number, strength: number) => void} */
  #glow(x, y, radius, strength) {
    const light = this.#pen.createRadialGradient(x, y, 0, x, y, radius);
    light.addColorStop(0, `rgb(${WARM} / ${strength})`);
    light.addColorStop(0.4, `rgb(${WARM} / ${strength / 3})`);
    light.addColorStop(1, `rgb(${WARM} / 0)`);
    this.#pen.fillStyle = light;
    this.#fillOval(x, y, radius, radius);
  }

  /** @type {(top: number, bottom: number, colours: string[]) => void} */
  #fillBand(top, bottom, colours) {
    const shade = this.#pen.createLinearGradient(0, top, 0, bottom);
    colours.forEach((colour, index) => shade.addColorStop(index / (colours.length - 1), colour));
    this.#pen.fillStyle = shade;
    this.#pen.fillRect(0, top, this.#width, bottom - top);
  }

  /** @type {(x: number, y: number, across: number, down: number) => void} */
  #fillOval(x, y, across, down) {
    this.#pen.beginPath();
    this.#pen.ellipse(x, y, across, down, 0, 0, TURN);
    this.#pen.fill();
  }

  /** `corners` is x, y, x, y... @type {(fill: string | CanvasGradient, corners: number[]) => void} */
  #fillShape(fill, corners) {
    this.#pen.fillStyle = fill;
    this.#pen.beginPath();
    for (let at = 0; at < corners.length; at += 2) this.#pen.lineTo(corners[at], corners[at + 1]);
    this.#pen.fill();
  }
}
