// A small game: each command moves a disc one cell, and reaching the ring scores.
// With one class every command would lead to the ring, so a spell of rest comes before each new one.

import { coloured } from "./classes.js";
import { byId, html, setText, svg } from "./dom.js";

const COLUMNS = 7;
const ROWS = 5;
const FARTHEST_RING = 2; // in moves: near enough that a ring takes seconds, not minutes
const REST_MS = 5000;

export class Game {
  #steering = [];
  #resting = null; // the timer that ends the spell of rest

  setClasses(classes) {
    this.#steering = [...classes.values()].filter((look) => look.steers);
    byId("game-legend").replaceChildren(...this.#steering.map((look) =>
      html("li", {}, coloured(html("b", {}, look.name), look), ` moves ${look.steers.name}`)));
    this.restart();
  }

  restart() {
    const steersAlong = (axis) => this.#steering.some((look) => look.steers[axis]);
    this.rows = steersAlong("y") ? ROWS : 1;
    this.columns = steersAlong("x") || this.rows === 1 ? COLUMNS : 1;
    this.disc = { x: (this.columns - 1) / 2, y: (this.rows - 1) / 2 };
    this.score = this.moves = this.goodMoves = 0;
    this.#placeRing();
    this.#drawBoard();
    this.#draw();
  }

  /** With one class, a move while the person `isRelaxing` is wrong, wherever the ring is. */
  steer(label, isRelaxing = false) {
    const look = this.#steering.find(({ name }) => name === label);
    if (!look) return;
    const before = this.#movesToRing(this.disc);
    this.disc = this.#step(this.disc, look.steers);
    const after = this.#movesToRing(this.disc);
    this.moves += 1;
    if (this.#resting || (isRelaxing && this.#steering.length === 1)) {
      this.#rest();
    } else {
      if (after < before) this.goodMoves += 1;
      if (after === 0) this.#reachRing();
    }
    this.#draw();
  }

  #reachRing() {
    this.score += 1;
    if (this.#steering.length === 1) this.#rest();
    else this.#placeRing();
  }

  #rest() {
    clearTimeout(this.#resting);
    this.#resting = setTimeout(() => {
      this.#placeRing();
      this.#draw();
    }, REST_MS);
  }

  /** The edges wrap round, so that any set of directions can reach any ring. */
  #step({ x, y }, direction, count = 1) {
    return {
      x: (x + count * direction.x + this.columns) % this.columns,
      y: (y + count * direction.y + this.rows) % this.rows,
    };
  }

  #movesToRing(from) {
    let reached = [from];
    for (let moves = 0; ; moves += 1) {
      if (reached.some(({ x, y }) => x === this.ring.x && y === this.ring.y)) return moves;
      const next = reached.flatMap((cell) => this.#steering.map((look) => this.#step(cell, look.steers)));
      reached = [...new Map(next.map((cell) => [`${cell.x} ${cell.y}`, cell])).values()];
    }
  }

  #placeRing() {
    clearTimeout(this.#resting);
    this.#resting = null;
    const look = this.#steering[randomBelow(this.#steering.length)];
    this.ring = look ? this.#step(this.disc, look.steers, 1 + randomBelow(FARTHEST_RING)) : this.disc;
  }

  #drawBoard() {
    const cells = Array.from({ length: this.rows * this.columns }, (_, index) => svg("rect", {
      x: (index % this.columns) - 0.47, y: Math.floor(index / this.columns) - 0.47, width: 0.94, height: 0.94, rx: 0.08,
    }));
    byId("board").setAttribute("viewBox", `-0.5 -0.5 ${this.columns} ${this.rows}`);
    byId("board").replaceChildren(...cells, svg("circle", { id: "ring", r: 0.35 }), svg("circle", { id: "disc", r: 0.25 }));
  }

  #draw() {
    for (const [id, { x, y }] of [["disc", this.disc], ["ring", this.ring]]) {
      byId(id).style.transform = `translate(${x}px, ${y}px)`;
    }
    const distance = (look) => this.#movesToRing(this.#step(this.disc, look.steers));
    const [best] = [...this.#steering].sort((a, b) => distance(a) - distance(b));
    const wanted = this.wanted = this.#resting ? null : best;
    byId("ring").style.visibility = this.#resting ? "hidden" : "";
    setText(coloured(byId("game-hint"), wanted), wanted ? `Imagine ${wanted.title}` : best ? "Relax" : "");
    setText(byId("score"), this.score);
    setText(byId("moves"), this.moves);
    setText(byId("good-moves"), this.moves ? `${Math.round((100 * this.goodMoves) / this.moves)} %` : "–");
  }
}

function randomBelow(count) {
  return Math.floor(Math.random() * count);
}
