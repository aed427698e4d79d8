// The console's game, led by cues: paced by trials, or steered by commands whenever they come.

import { describeClasses } from "../classes.js";
import { byId, setText } from "../dom.js";
import { Game } from "../game.js";
import { whenChanged } from "./words.js";

const GAME_ID = "game"; // of its trials; another program's decisions do not steer it
const LONGEST_EFFORT_S = 8; // one effort gives one command, so a vain one is broken off
const SPARE_S = 3; // for a decision to arrive

export class Play {
  #game = new Game();
  #round = null; // while playing: { isPaced, isRelaxing, isPausing, wake }
  #guide = null;

  /** `act` sends an action, and gives whether it was carried out. */
  constructor(act, refuse) {
    this.act = act;
    byId("play").addEventListener("click", () => {
      if (this.#round) this.#stop();
      else if (this.isArmed) this.#play();
      else refuse("Arm first: the game takes nothing from a disarmed decoder.");
    });
    for (const id of ["paced", "self-paced"]) byId(id).addEventListener("change", () => this.#stop());
  }

  show(guide, isArmed) {
    [this.#guide, this.isArmed] = [guide, isArmed];
    this.#setClasses(guide.classes);
    this.#suggestPace(guide.advice?.kind === "self-paced");
    if (this.#round && !isArmed) this.#stop();
    setText(byId("play-text"), this.#round ? "End game" : "Play");
    setText(byId("pace-help"), byId("paced").checked
      ? `Paced: each cue starts a trial of ${guide.trial_s} s, and its decision makes one move.`
      : "Self-paced: every command makes a move, whenever it comes.");
  }

  addCommand({ label }) {
    if (this.#round?.isPaced === false) this.#move(label);
  }

  addDecision({ id, label, quality }) {
    if (this.#round?.isPaced && id === GAME_ID && quality !== "cancelled" && !this.#round.isPausing) this.#move(label);
  }

  #setClasses = whenChanged((classes) => this.#game.setClasses(describeClasses(classes, null)));

  #suggestPace = whenChanged((isSelfPaced) => { byId(isSelfPaced ? "self-paced" : "paced").checked = true; });

  #move(label) {
    this.#game.steer(label, this.#round.isRelaxing);
    this.#round.wake?.();
  }

  async #play() {
    const round = this.#round = { isPaced: byId("paced").checked, wake: null };
    const ask = async (cue, trial = false) => {
      Object.assign(round, { isRelaxing: cue === "rest", isPausing: !trial });
      return this.#round === round && await this.act("ask", { cue, trial });
    };
    const wait = (seconds, untilMoved) => new Promise((resolve) => {
      round.wake = untilMoved ? resolve : null;
      setTimeout(resolve, 1000 * seconds);
    });
    this.#game.restart();
    while (await ask("rest")) {
      await wait(this.#guide.pause_s, false);
      const cue = this.#game.wanted?.name;
      if (!cue && !round.isPaced) continue; // with one class, the game itself is asking for rest
      if (!await ask(cue ?? "rest", round.isPaced)) break;
      await wait(round.isPaced ? this.#guide.trial_s + SPARE_S : LONGEST_EFFORT_S, true);
    }
    if (this.#round === round) this.#stop();
  }

  #stop() {
    if (this.#round && this.#guide.step === "use") this.act("ask", { cue: null });
    this.#round = null;
  }
}
