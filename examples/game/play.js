// The course of each kind of level.

import { write } from "./display.js";
import { cueWords, IMAGERY_S } from "./helm.js";
import { afterMeeting, bestRoute, cuesLeft, LANTERN, REST, WHIRLPOOL } from "./levels.js";

/** @import {Decision} from "./bci-online.js" */
/** @import {Helm} from "./helm.js" */
/** @import {Lesson, Voyage} from "./levels.js" */
/** @import {River} from "./river.js" */

/** @typedef {"paced" | "self_paced" | "guided"} Mode */

// The service wants three minutes of rest before it advises self-paced play.
const POOL_RESTS = 6;
const POOL_REST_S = 35;

/**
 * What was really decoded, even though the current steers.
 * @param {Decision} decision
 * @param {string} cue
 */
function remarkOn({ label, quality }, cue) {
  if (!label && quality !== "no decoder")
    return `The signal was not clear (${quality}). Keep still and loose.`;
  if (!label || cue === REST) return "Thank you. Relax, and blink if you like.";
  if (label === cue) return `The boat heard ${cueWords(cue)}. Relax, and blink if you like.`;
  return `The boat guessed ${cueWords(label)}. It is still learning, and this try helps it.`;
}

/**
 * Ends when the service has kept enough trials, so one that it could not keep is cued again.
 * @param {Lesson} lesson
 * @param {Helm} helm
 * @param {River} river
 * @param {() => Record<string, number>} kept
 */
export async function playLesson(lesson, helm, river, kept) {
  const left = () => cuesLeft(lesson, helm.classes, kept());
  write("caption", "Rest your eyes on the boat's lantern.");
  write("tally", `${left().length} lanterns to send up`);
  await helm.relax();
  for (let cues = left(); cues.length; cues = left()) {
    const cue = cues[Math.floor(Math.random() * cues.length)];
    const decision = await helm.practise(cue);
    if (decision) {
      if (cue !== REST) river.glide(helm.sideOf(cue));
      river.release();
      write("caption", remarkOn(decision, cue));
      write("tally", `${cues.length - 1} to go`);
    }
    await helm.relax();
  }
}

/**
 * A movement comes before each rest, since the service learns nothing from rest alone.
 * @param {Helm} helm
 * @param {River} river
 */
export async function restAtThePool(helm, river) {
  write("caption", "At “rest”, keep your eyes open and imagine nothing. You may blink.");
  const cues = Array.from({ length: POOL_RESTS }, (_, at) => [helm.classes[at % 2], REST]).flat();
  while (cues.length) {
    write("tally", `${cues.length} to go`);
    await helm.relax();
    if (await helm.practise(cues[0], cues[0] === REST ? POOL_REST_S : IMAGERY_S)) {
      cues.shift();
      river.release();
    }
  }
  await helm.letGo();
}

/**
 * Gives the lanterns that reach the end. A guided boat takes the best route, and each of its turns
 * is one more trial to learn from.
 * @param {Voyage} voyage
 * @param {Mode} mode
 * @param {Helm} helm
 * @param {River} river
 */
export async function playVoyage({ rows, needed }, mode, helm, river) {
  const route = bestRoute(rows).turns;
  const hint = mode === "guided" ? "The current steers." : helm.hint(mode === "paced");
  let [fork, lanterns, remark] = [0, 0, ""];
  const report = (/** @type {number} */ forksLeft) => {
    write("tally", `Lanterns: ${lanterns} of ${needed} · Forks left: ${forksLeft}`);
    write("caption", forksLeft ? `${remark} ${hint}` : remark);
  };
  for (const [turn, row] of rows.entries()) {
    report(rows.length - turn);
    let side = route[turn];
    if (mode === "guided") {
      let decision = null;
      while (!decision) {
        await helm.relax();
        decision = await helm.practise(helm.classes[side]);
      }
      remark = remarkOn(decision, helm.classes[side]);
    } else {
      if (mode === "self_paced" && turn) await helm.letGo();
      side = await (mode === "paced" ? helm.pacedTurn() : helm.selfPacedTurn());
      remark = { [LANTERN]: "A lantern!", [WHIRLPOOL]: "A whirlpool!" }[row[fork + side]] ?? "";
    }
    fork += side;
    lanterns = afterMeeting(lanterns, row[fork]);
    river.glide(side);
  }
  report(0);
  await helm.letGo();
  return lanterns;
}
