// One player's way down the river: the cards between levels, and what the service's advice allows.

import { BciError } from "./bci-online.js";
import { ask, element, sentence, showCard, showTrouble, write } from "./display.js";
import { cueWords, Helm, LevelLeft, SYNTHETIC_STREAM } from "./helm.js";
import { bestRoute, cuesLeft, LESSONS, VOYAGES } from "./levels.js";
import { Logbook } from "./logbook.js";
import { playLesson, playVoyage, restAtThePool } from "./play.js";
import { signalTrouble } from "./signal.js";

/** @import {Advice, BciOnline, Player} from "./bci-online.js" */
/** @import {Lesson, Voyage} from "./levels.js" */
/** @import {Mode} from "./play.js" */
/** @import {River} from "./river.js" */

/** @typedef {"stay" | "leave" | "other_imagery"} Next */

const REACHES = [...LESSONS, ...VOYAGES];
const PRACTICE_EACH_SIDE = 5;
const LEARNING_S = 120;
const ANNOUNCEMENT_S = 5;
const MOST_SKY_LANTERNS = 60;

/** @type {Record<Advice, string>} */
const ADVICE = {
  self_paced:
    "The boat understands you well, and knows when you rest. You can steer whenever you like.",
  paced:
    "The boat can tell your two turns apart, if it knows when to listen. It will ask at each fork.",
  practise:
    "The boat cannot tell your two turns apart well enough yet. That is common, and no fault of yours. " +
    "You can practise, or let the current steer while the boat goes on learning.",
  other_imagery:
    "After many tries, the boat still cannot tell your two turns apart. Many people's signals do not " +
    "show the difference, however well they imagine. Other movements may work, and the current can " +
    "take you all the way.",
};

export class Journey {
  #bci;
  #river;
  #player;
  #classes;
  #logbook;
  #hasUnlearnedTrials = false;

  /**
   * @param {BciOnline} bci
   * @param {River} river
   * @param {Player} player
   */
  constructor(bci, river, player) {
    this.#bci = bci;
    this.#river = river;
    this.#player = player;
    const [first, second] = player.classes;
    this.#classes = first.includes("right") ? [second, first] : [first, second];
    this.#logbook = new Logbook(player.name);
  }

  /** Plays until the player leaves, or wants to try other movements. */
  async travel() {
    const stop = this.#bci.on("player", (player) => {
      if (player && this.#bci.hasPlayer) this.#player = player;
    });
    if (this.#bci.player && this.#bci.hasPlayer) this.#player = this.#bci.player;
    /** @type {Next} */
    let next = "stay";
    while (next === "stay") {
      try {
        next = await this.#nextReach();
      } catch (error) {
        if (!(error instanceof LevelLeft)) throw error;
      }
    }
    stop();
    return next;
  }

  /** @returns {Promise<Next>} */
  async #nextReach() {
    const lesson = LESSONS.find((one) => cuesLeft(one, this.#classes, this.#player.trials).length);
    const voyage = VOYAGES.at(this.#logbook.passages.length);
    if (lesson) return this.#offerLesson(lesson);
    await this.#learn();
    return voyage ? this.#offerVoyage(voyage) : this.#ending();
  }

  /** @type {(lesson: Lesson) => Promise<Next>} */
  async #offerLesson(lesson) {
    this.#showReach(lesson);
    const how =
      `When the circle says “${this.#classes.map(cueWords).join("” or “")}”, imagine squeezing ` +
      "something soft with it until the river returns. Feel the movement, but do not make it. " +
      "Keep your eyes on the circle. Its glow is the boat's guess, which may be poor at first.";
    /** @type {(Node | string)[]} */
    const body = [this.#chart(lesson), lesson.story, how];
    if (this.#bci.status?.stream === SYNTHETIC_STREAM) {
      body.push(
        element(
          "p",
          { className: "aside" },
          "The synthetic person follows these cues, so you can just watch.",
        ),
      );
    }
    const choice = await ask(lesson.title, body, { stay: "Set off", leave: "Change player" });
    if (choice === "leave") return choice;
    await this.#practise(lesson, lesson.title);
    // The next lesson's feedback then comes from this player's trials.
    await this.#learn();
    await ask(
      `Through ${lesson.title}`,
      ["Every try has sent up a lantern, and taught the boat a little."],
      { stay: "Go on" },
    );
    return "stay";
  }

  /** @type {(voyage: Voyage) => Promise<Next>} */
  async #offerVoyage(voyage) {
    this.#showReach(voyage);
    const { advice, trials, verdict, warning } = this.#player;
    const hasControl = advice === "paced" || advice === "self_paced";
    const goal = `${voyage.story} Bring ${voyage.needed} lanterns through.`;
    const figures = element("details", {}, element("summary", {}, "What was measured"), verdict);
    /** @type {(Node | string)[]} */
    const body = [this.#chart(voyage), goal, ADVICE[advice], figures];
    if (warning) body.push(element("p", { className: "refusal" }, warning));
    const choice = await ask(voyage.title, body, {
      self_paced: advice === "self_paced" && "Steer freely",
      paced: hasControl && "Steer turn by turn",
      other_imagery:
        advice === "other_imagery" && !this.#classes.includes("feet") && "Try hands and feet",
      guided: !hasControl && "Let the current steer",
      pool: advice === "paced" && "Learn free steering",
      practise: "Practise",
      leave: "Change player",
    });
    if (choice === "leave" || choice === "other_imagery") return choice;
    if (choice === "practise") {
      const eachSide = Math.min(...this.#classes.map((name) => trials[name])) + PRACTICE_EACH_SIDE;
      this.#showReach(voyage, false);
      await this.#practise({ ...voyage, eachSide, rests: trials.rest + 2 }, "Practice");
    } else if (choice === "pool") {
      await this.#offerPool(voyage);
    } else {
      await this.#sail(voyage, choice);
    }
    return "stay";
  }

  /** @param {Voyage} voyage */
  async #offerPool(voyage) {
    this.#showReach(voyage, false);
    const why =
      "To steer freely, the boat must stay put while you rest. Sit with it for five minutes, and " +
      "it will find out whether it can. For many people it cannot, and turn by turn stays the better way.";
    if ((await ask("The Still Pool", [why], { rest: "Rest here", back: "Not now" })) === "back")
      return;
    this.#hasUnlearnedTrials = true;
    await this.#steer("The Still Pool", (helm) => restAtThePool(helm, this.#river));
    await this.#learn();
    if (this.#player.advice !== "self_paced") {
      const finding =
        "The boat would still turn too often by mistake, or too seldom when you try. Practice may help.";
      await ask("Not freely, for now", [finding], { stay: "Go on" });
    }
  }

  /** @type {(lesson: Lesson, title: string) => Promise<void>} */
  #practise(lesson, title) {
    this.#hasUnlearnedTrials = true;
    return this.#steer(title, (helm) =>
      playLesson(lesson, helm, this.#river, () => this.#player.trials),
    );
  }

  /** @type {(voyage: Voyage, mode: Mode) => Promise<void>} */
  async #sail(voyage, mode) {
    const isGuided = mode === "guided";
    this.#hasUnlearnedTrials ||= isGuided;
    const lanterns = await this.#steer(voyage.title, (helm) =>
      playVoyage(voyage, mode, helm, this.#river),
    );
    const count = `${lanterns} of the ${bestRoute(voyage.rows).lanterns} lanterns that one route can gather`;
    if (lanterns < voyage.needed) {
      const comfort = "The boat mishears everyone now and then, and the river will wait.";
      await ask(
        "Not quite enough light",
        [`You brought ${count}, and need ${voyage.needed}. ${comfort}`],
        { stay: "Go back" },
      );
      return;
    }
    this.#logbook.save([...this.#logbook.passages, { lanterns, isGuided }]);
    const who = isGuided ? "The current steered, and brought" : "You brought";
    await ask(`Through ${voyage.title}`, [`${who} ${count}.`], { stay: "Go on" });
  }

  /** @returns {Promise<Next>} */
  async #ending() {
    const { lanterns, passages } = this.#logbook;
    this.#river.show({ rows: [], nearness: 1, skyLanterns: this.#skyLanterns(), isLit: true });
    const guided = passages.filter((passage) => passage.isGuided).length;
    const story = `${this.#player.name} brought ${lanterns} lanterns to the sea, and the fishing boats are coming home.`;
    const who = guided
      ? `The current steered ${guided} of the ${passages.length} voyages. Thank you for keeping the light company.`
      : "Every turn of the three voyages was decoded from the signal.";
    const choice = await ask("The lighthouse burns again", [this.#chart(null), story, who], {
      stay: "Sail again",
      leave: "Change player",
    });
    if (choice === "stay") this.#logbook.save([]);
    return choice;
  }

  /**
   * @template Outcome
   * @param {string} title
   * @param {(helm: Helm) => Promise<Outcome>} level
   */
  async #steer(title, level) {
    const helm = new Helm(this.#bci, this.#player.name, this.#classes);
    write("reach", title);
    try {
      return await level(helm);
    } finally {
      helm.close();
    }
  }

  /** Waits for the verdict, unless the service is only going over a known player's old trials. */
  async #learn() {
    const bci = this.#bci;
    const { learning, advice } = this.#player;
    if (!this.#hasUnlearnedTrials && !(learning && advice === "practise")) return;
    showCard("The boat is learning", ["This takes a few seconds. You can move and stretch."]);
    const stop = bci.on("status", (status) => showTrouble(status ? null : signalTrouble(status)));
    try {
      await bci.until(() => bci.hasPlayer, LEARNING_S);
      if (this.#hasUnlearnedTrials) {
        await Promise.all([bci.until(() => this.#player.learning, ANNOUNCEMENT_S), bci.learn()]);
      }
      if (!(await bci.until(() => !this.#player.learning, LEARNING_S))) {
        throw new BciError("the service is taking too long.");
      }
    } catch (error) {
      if (!(error instanceof BciError)) throw error;
      await ask("The boat could not learn", [sentence(error.message), "Your tries are kept."], {
        stay: "Go on",
      });
    }
    this.#hasUnlearnedTrials = false;
    stop();
    showTrouble(null);
  }

  /** @param {Lesson | Voyage} reach */
  #showReach(reach, hasThings = true) {
    const rows = hasThings && "rows" in reach ? reach.rows : undefined;
    const nearness = REACHES.indexOf(reach) / REACHES.length;
    this.#river.show({ rows, nearness, skyLanterns: this.#skyLanterns() });
  }

  #skyLanterns() {
    const tries = Object.values(this.#player.trials).reduce((sum, count) => sum + count, 0);
    return Math.min(tries, MOST_SKY_LANTERNS) + this.#logbook.lanterns;
  }

  /** @param {Lesson | Voyage | null} next */
  #chart(next) {
    const at = next ? REACHES.indexOf(next) : REACHES.length;
    const stops = REACHES.map(({ title }, index) =>
      element("li", { className: index < at ? "done" : index === at ? "next" : "" }, title),
    );
    return element("ol", { className: "chart" }, ...stops);
  }
}
