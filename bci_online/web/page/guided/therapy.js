// When the device moved in each trial of therapy, and the person's ERD day by day.

import { byId, fixed, html, setText, svg } from "../dom.js";
import { counted, whenChanged } from "./words.js";

const totalS = (spans) => spans.reduce((sum, [start, stop]) => sum + stop - start, 0);
const cells = (...values) => html("tr", {}, ...values.map((value) => html("td", {}, value)));
const signed = (percent) => `${percent > 0 ? "+" : ""}${Math.round(percent)}`;

export const showTherapy = whenChanged((trials, trialS) => {
  const [tries, rests] = [false, true].map((isRest) => trials.filter(({ cue }) => (cue === "rest") === isRest));
  const moving = (some) => some.filter(({ moved }) => moved.length).length;
  setText(byId("therapy-summary"), !trials.length ? "The device starts once in a trial, when the person tries the cued movement, and stops when they do."
    : `It moved in ${moving(tries)} of ${counted(tries.length, "attempt")}. Rest would have moved it in ${moving(rests)} of ${counted(rests.length, "rest trial")}.`);
  byId("therapy-table").hidden = !trials.length;
  byId("therapy-rows").replaceChildren(...trials.map(({ cue, decoded, moved }, at) => cells(
    at + 1, cue, decoded ?? "–", timeline(moved, trialS, cue === "rest"),
    moved.length ? `${cue === "rest" ? "would have: " : ""}${fixed(totalS(moved), 1)} s, from ${fixed(moved[0][0], 1)} s` : "still",
  )).reverse());
});

/** `limit` is the live process's. The field is left alone while the operator types in it. */
export function showLimit(limit, movements) {
  byId("limit-row").hidden = !limit;
  if (!limit) return;
  const { rest_moves: share, rest_trials: trials, todays_trials: todays, is_cautious: isCautious } = limit;
  const field = byId("rest-moves");
  if (document.activeElement !== field) field.value = Number((100 * share).toFixed(1));
  const basis = `${counted(trials, "rest trial")}, ${todays} of them from today's therapy`;
  const remedy = share === 0 ? "No number of rest trials can promise 0%, so allow a larger share."
    : "Go on with therapy, whose rest trials count, or record more rest and practice. A smaller share needs more of them.";
  byId("limit-note").classList.toggle("cautious", isCautious);
  setText(byId("limit-note"), isCautious
    ? `▲ Too few rest trials to set this person's limit (${basis}). A cautious one is used, so many attempts may not move the device. ${remedy}`
    : `The limit${movements > 1 ? " for each movement" : ""} is set from ${basis}. With a larger share, weaker attempts move the device too.`);
}

function timeline(spans, trialS, isRest) {
  const bars = spans.map(([start, stop]) => svg("rect", { x: start, width: stop - start, height: 1 }));
  return svg("svg", { class: isRest ? "spans rest" : "spans", viewBox: `0 0 ${trialS} 1`, preserveAspectRatio: "none", "aria-hidden": true }, ...bars);
}

export const showErd = whenChanged((rows) => {
  const lines = Map.groupBy(rows, ({ day, cue, electrode }) => JSON.stringify([day, cue, electrode]));
  byId("erd-rows").replaceChildren(...[...lines].map(([key, bands]) => cells(...JSON.parse(key), ...["mu", "beta"].flatMap((name) => {
    const found = bands.find(({ band }) => band === name);
    return found ? [`${signed(found.percent)} % (${signed(found.low)} to ${signed(found.high)})`, fixed(found.laterality, 2)] : ["–", "–"];
  }))).reverse());
});

export const showSettings = whenChanged((settings) => {
  setText(byId("settings"), `Settings: ${Object.entries(settings).map(([key, value]) => `${key} ${value}`).join(" · ")}`);
});
