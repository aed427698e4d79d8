// Getting one turn from the player. Every wait in a level is a trial, so the game keeps the
// signal's time, and stands still when the signal does.

import { BciError } from "./bci-online.js";
import { ask, byId, sentence, showPhase, showStrength, showTrouble, write } from "./display.js";
import { REST } from "./levels.js";
import { signalTrouble } from "./signal.js";

/** @import {BciOnline, Decision, Prediction, Trial} from "./bci-online.js" */
/** @import {Side} from "./levels.js" */

export const IMAGERY_S = 4;
const RELAX_S = 3.5;
const PLAN_S = 7;
const SETTLE_S = 1.2; // the river is hidden this long before a cue, so that the eyes come to rest
const LEASE_S = 5;
const POLL_S = 1;
const TENSE = "Steering waits. Relax your face and jaw.";
const UNSETTLED = "Steering waits for the signal to settle.";
// `demo --game` gives its stream this name. Its person imagines whatever is cued or marked.
export const SYNTHETIC_STREAM = "Synthetic headset";
/** @type {Record<string, Side | undefined>} */
const ARROWS = { ArrowLeft: 0, ArrowRight: 1 };

/** Thrown out of a level when the player leaves it. */
export class LevelLeft extends Error {}

/** @param {string} cue */
export const cueWords = (cue) => (cue === "left" || cue === "right" ? `${cue} hand` : cue);

/** One level's controls. `close` it when the level ends. */
export class Helm {
  #bci;
  #name;
  #listening = new AbortController();
  /** @type {Promise<"resume" | "discard" | "leave"> | null} */
  #pause = null;
  /** @type {(() => void) | undefined} */
  #onPause;
  #isKeeping = false;
  #mayDiscard = false;
  /** @type {Side | null} */
  #arrow = null;

  /**
   * @param {BciOnline} bci
   * @param {string} name
   * @param {string[]} classes The one that steers left, then the one that steers right.
   */
  constructor(bci, name, classes) {
    this.#bci = bci;
    this.#name = name;
    this.classes = classes;
    const { signal } = this.#listening;
    byId("pause").addEventListener("click", () => this.#askToPause(), { signal });
    // A cue that nobody can see must not be learned from.
    document.addEventListener("visibilitychange", () => document.hidden && this.#askToPause(), {
      signal,
    });
    document.addEventListener("keydown", (event) => this.#hearKey(event), { signal });
  }

  close() {
    this.#listening.abort();
    showTrouble(null);
  }

  /** Lets the player blink and look around, and then hides the river. */
  async relax(seconds = RELAX_S) {
    let decision = null;
    while (!decision) {
      await this.#ready();
      showPhase("look");
      const timer = setTimeout(() => showPhase("focus"), 1000 * (seconds - SETTLE_S));
      decision = await this.#trial({ seconds });
      clearTimeout(timer);
    }
  }

  /**
   * A trial for the service to learn from. Gives null if it was broken off.
   * @param {string} cue
   */
  async practise(cue, seconds = IMAGERY_S) {
    if (await this.#ready()) await this.relax();
    showPhase("focus", cueWords(cue));
    this.#isKeeping = true;
    const decision = await this.#trial(
      { seconds, cue, learn: true, classes: cue === REST ? undefined : this.classes },
      ({ probabilities }) => (cue === REST ? 0 : (probabilities?.[cue] ?? 0)),
    );
    this.#isKeeping = false;
    this.#mayDiscard = decision !== null;
    return decision;
  }

  /**
   * Paced play: time to look, then one decision.
   * @returns {Promise<Side>}
   */
  async pacedTurn() {
    for (;;) {
      let cue;
      if (this.#isSynthetic()) cue = this.classes[await this.#awaitArrow()];
      else await this.relax(PLAN_S);
      if (await this.#ready()) continue;
      showPhase("focus", "now");
      const decision = await this.#trial(
        { seconds: IMAGERY_S, classes: this.classes, cue },
        ({ probabilities }) => Math.max(...this.classes.map((name) => probabilities?.[name] ?? 0)),
      );
      this.#arrow = null;
      if (decision?.label) return this.sideOf(decision.label);
      write("caption", "That was not clear, so the boat waits. Keep still, and try again.");
    }
  }

  /**
   * Self-paced play: the boat waits for a command.
   * @returns {Promise<Side>}
   */
  async selfPacedTurn() {
    for (;;) {
      await this.#ready();
      showPhase("open");
      const label = await this.#awaitCommand();
      if (label) return this.sideOf(label);
    }
  }

  /** A held effort gives only one command, so the player must let go before the next. */
  async letGo() {
    await this.#ready();
    showPhase("look");
    await this.#trial({ seconds: RELAX_S });
  }

  /** @param {string} label */
  sideOf(label) {
    return /** @type {Side} */ (this.classes.indexOf(label));
  }

  /** What to do at a fork. @param {boolean} isPaced */
  hint(isPaced) {
    if (this.#isSynthetic()) return "Press ← or →, and the synthetic person imagines that turn.";
    const [left, right] = this.classes.map(cueWords);
    const when = isPaced
      ? "When the circle says “now”"
      : "When you are ready, look at the circle and";
    return `${when} imagine ${left} to go left, or ${right} to go right.`;
  }

  /** Commands flow under a lease, so they stop by themselves if this page dies. */
  async #awaitCommand() {
    const bci = this.#bci;
    /** @type {string | null} */
    let label = null;
    const stops = [
      bci.on("command", (command) => (label ??= command.label)),
      bci.on("prediction", ({ evidence, doubt }) => {
        showStrength(Math.max(0, ...Object.values(evidence ?? {})) / (bci.status?.threshold ?? 1));
        showTrouble(doubt && (doubt === "loud" ? TENSE : UNSETTLED));
      }),
    ];
    try {
      await bci.arm(LEASE_S);
      while (!label && !this.#pause && !this.#trouble()) {
        if (this.#arrow !== null) await bci.marker(this.classes[this.#takeArrow()]);
        await bci.until(() => label || this.#pause || this.#arrow !== null, POLL_S);
        await bci.renew();
      }
    } catch (error) {
      if (!(error instanceof BciError)) throw error;
      // Somebody may have disarmed it on purpose, so only the player arms it again.
      if (!label) this.#askToPause();
    }
    for (const stop of stops) stop();
    await Promise.allSettled([bci.disarm(), this.#isSynthetic() && bci.marker(REST)]);
    return label;
  }

  async #awaitArrow() {
    while (this.#arrow === null) {
      await this.#ready();
      showPhase("look");
      await this.#bci.until(() => this.#pause || this.#arrow !== null, POLL_S);
    }
    return this.#takeArrow();
  }

  #takeArrow() {
    const side = /** @type {Side} */ (this.#arrow);
    this.#arrow = null;
    return side;
  }

  /**
   * Gives null if the trial failed, or the player paused.
   * @param {Trial} trial
   * @param {(prediction: Prediction) => number} [strengthOf]
   * @returns {Promise<Decision | null>}
   */
  async #trial(trial, strengthOf = () => 0) {
    const stop = this.#bci.on("prediction", (prediction) => showStrength(strengthOf(prediction)));
    /** @type {Promise<null>} */
    const paused = new Promise((resolve) => (this.#onPause = () => resolve(null)));
    try {
      return await Promise.race([this.#bci.startTrial(trial), paused]);
    } catch (error) {
      if (!(error instanceof BciError)) throw error;
      showTrouble(this.#trouble() ?? sentence(error.message));
      await this.#bci.until(() => this.#pause, POLL_S);
      return null;
    } finally {
      stop();
    }
  }

  /** Waits through a pause or any trouble. Gives whether there was one. */
  async #ready() {
    let hasWaited = false;
    while (this.#pause || this.#trouble()) {
      hasWaited = true;
      showTrouble(this.#trouble());
      if (this.#pause) {
        await this.#endPause(await this.#pause);
      } else if (this.#bci.player && !this.#bci.hasPlayer) {
        this.#askToPause();
      } else {
        showPhase("look");
        await this.#bci.until(() => this.#pause || !this.#trouble(), POLL_S);
      }
    }
    showTrouble(null);
    return hasWaited;
  }

  #trouble() {
    const { status, player, hasPlayer } = this.#bci;
    const whose = player ? `Another game has chosen ${player.name}.` : `Loading ${this.#name}.`;
    return signalTrouble(status) ?? (hasPlayer ? null : whose);
  }

  #askToPause() {
    if (this.#pause) return;
    const isKeeping = this.#isKeeping && !this.#trouble();
    if (isKeeping) {
      this.#mayDiscard = false;
      void this.#attempt(this.#bci.discard());
    }
    const text = isKeeping
      ? "The try that you broke off does not count."
      : "Stretch, blink, and take your time.";
    this.#pause = ask("Paused", [text], {
      resume: "Go on",
      discard: this.#mayDiscard && "I slipped: take back my last try",
      leave: "Leave this reach",
    });
    this.#onPause?.();
  }

  /** @param {"resume" | "discard" | "leave"} choice */
  async #endPause(choice) {
    this.#pause = this.#arrow = null;
    if (choice === "leave") throw new LevelLeft();
    if (this.#bci.player && !this.#bci.hasPlayer)
      await this.#attempt(this.#bci.choosePlayer(this.#name));
    if (choice === "discard") {
      this.#mayDiscard = false;
      await this.#attempt(this.#bci.discard());
    }
  }

  /** A refusal is shown, and the game goes on. @param {Promise<unknown>} request */
  async #attempt(request) {
    try {
      await request;
    } catch (error) {
      if (!(error instanceof BciError)) throw error;
      write("caption", sentence(error.message));
    }
  }

  /** @param {KeyboardEvent} event */
  #hearKey({ key, repeat }) {
    if (key === "Escape") this.#askToPause();
    else if (this.#isSynthetic() && !repeat) this.#arrow = ARROWS[key] ?? this.#arrow;
  }

  #isSynthetic() {
    return this.#bci.status?.stream === SYNTHETIC_STREAM;
  }
}
