// When the device moved in each trial of therapy, and the person's ERD day by day.

import { byId, fixed, html, setText, svg } from "../dom.js";
import { counted, whenChanged } from "./words.js";

const totalS = (spans) => spans.reduce((sum, [start, stop]) => sum + stop - start, 0);
const cells = (...values) => html("tr", {}, ...values.map((value) => html("td", {}, value)));
const signed = (percent) => `${percent > 0 ? "+" : ""}${Math.round(percent)}`;

export const showTherapy = whenChanged((trials, trialS) => {
  const [tries, rests] = [false, true].map((isRest) => trials.filter(({ cue }) => (cue === "rest") === isRest));
  const moving = (some) => some.filter(({ moved }) => moved.length).length;
  setText(byId("therapy-summary"), !trials.length ? "The device moves only inside a trial, while the effort is the cued movement."
    : `It moved in ${moving(tries)} of ${counted(tries.length, "attempt")}. Rest would have moved it in ${moving(rests)} of ${counted(rests.length, "rest trial")}.`);
  byId("therapy-table").hidden = !trials.length;
  byId("therapy-rows").replaceChildren(...trials.map(({ cue, decoded, moved }, at) => cells(
    at + 1, cue, decoded ?? "–", timeline(moved, trialS, cue === "rest"),
    moved.length ? `${cue === "rest" ? "would have: " : ""}${fixed(totalS(moved), 1)} s, from ${fixed(moved[0][0], 1)} s` : "still",
  )).reverse());
});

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
