// When the device moved in each trial of therapy, and the person's ERD day by day.

import { byId, fixed, html, setText, svg } from "../dom.js";
import { counted, sentence, whenChanged } from "./words.js";

const totalS = (spans) => spans.reduce((sum, [start, stop]) => sum + stop - start, 0);
const cells = (...values) => html("tr", {}, ...values.map((value) => html("td", {}, value)));
const signed = (percent) => `${percent > 0 ? "+" : ""}${Math.round(percent)}`;

const STARTED_BY = { attempt: "attempt", assisted: "◷ assisted", passive: "◷ passive" };

export function showMode({ mode, lacking }, moveAtS) {
  const meanings = {
    attempt: "The device starts once in a trial, when the person tries the cued movement. This needs a decoder that has learned from their practice and done better than chance.",
    assisted: `The device starts when the person tries the cued movement, or else ${moveAtS} s after the cue. It needs no decoder to move.`,
    passive: `The device moves ${moveAtS} s after every cue to a movement, and needs no decoder. The person imagines it, and the trials count as practice.`,
  };
  const outlook = mode === "attempt" ? "Therapy cannot start. Practise more, or set this person's mode to assisted or passive." : "Until practice mends that, every movement is assisted.";
  setText(byId("mode-name"), mode ? `Mode: ${mode}.` : "");
  setText(byId("mode-meaning"), meanings[mode] ?? "");
  setText(byId("lacking"), lacking ? `▲ ${sentence(lacking)}. ${outlook}` : "");
}

/** `device` is from the record of its starts and stops, so it counts trials that were broken off too. */
export const showTherapy = whenChanged((trials, device, followsAttempts, isLeftOut, trialS) => {
  byId("therapy-table").hidden = !trials.length;
  byId("therapy-table").classList.toggle("undecoded", trials.every(({ decoded, is_unusable: isUnusable }) => decoded === null && !isUnusable));
  const hasBegun = trials.length > 0 || device?.movements > 0;
  byId("therapy-summary").hidden = !hasBegun;
  setText(byId("therapy-summary"), hasBegun ? `${isLeftOut ? "You left this block out. " : ""}${summary(trials, device, followsAttempts)}` : "");
  byId("therapy-rows").replaceChildren(...trials.map(({ cue, decoded, moved, started_by: startedBy, is_unusable: isUnusable }, at) => {
    const spans = cue === "rest" && !followsAttempts ? [] : moved;
    const kind = cue === "rest" ? "rest" : startedBy === "attempt" ? "" : "timed";
    const row = cells(
      at + 1, cue, decoded ?? "–", STARTED_BY[startedBy] ?? "", timeline(spans, trialS, kind),
      spans.length ? `${cue === "rest" ? "would have: " : ""}${fixed(totalS(spans), 1)} s, from ${fixed(spans[0][0], 1)} s` : isUnusable ? "no usable signal" : "still",
    );
    row.classList.toggle("left-out", isLeftOut);
    return row;
  }).reverse());
});

function summary(trials, device, followsAttempts) {
  const usable = trials.filter(({ is_unusable: isUnusable }) => !isUnusable);
  const [tries, rests] = [false, true].map((isRest) => usable.filter(({ cue }) => (cue === "rest") === isRest));
  const started = (cause) => trials.filter(({ started_by: startedBy }) => startedBy === cause).length;
  const unlisted = device.movements - trials.filter(({ started_by: startedBy }) => startedBy).length;
  return [
    `The device made ${counted(device.movements, "movement")}, ${fixed(device.moved_s, 1)} s in all${unlisted > 0 ? ` (${unlisted} in a trial that is not finished)` : ""}.`,
    started("assisted") && `It assisted in ${counted(started("assisted"), "finished trial")}.`,
    followsAttempts && `The person started it in ${started("attempt")} of ${counted(tries.length, "attempt")}.`,
    followsAttempts && `Rest would have moved it in ${rests.filter(({ moved }) => moved.length).length} of ${counted(rests.length, "rest trial")}.`,
    usable.length < trials.length && `Not counted: ${counted(trials.length - usable.length, "trial")} with no usable signal.`,
  ].filter(Boolean).join(" ");
}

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

function timeline(spans, trialS, kind) {
  const bars = spans.map(([start, stop]) => svg("rect", { x: start, width: stop - start, height: 1 }));
  return svg("svg", { class: `spans ${kind}`, viewBox: `0 0 ${trialS} 1`, preserveAspectRatio: "none", "aria-hidden": true }, ...bars);
}

export const showErd = whenChanged((rows) => {
  const lines = Map.groupBy(rows, ({ day, cue, electrode }) => JSON.stringify([day, cue, electrode]));
  setText(byId("erd-side"), rows[0]?.positive_towards ?? "");
  byId("erd-rows").replaceChildren(...[...lines].map(([key, bands]) => cells(...JSON.parse(key), ...["mu", "beta"].flatMap((name) => {
    const found = bands.find(({ band }) => band === name);
    if (found?.percent === null) return [`– (${found.reason})`, "–"];
    return found ? [`${signed(found.percent)} % (${signed(found.low)} to ${signed(found.high)})`, fixed(found.laterality, 2)] : ["–", "–"];
  }))).reverse());
});

export const showSettings = whenChanged((settings) => {
  setText(byId("settings"), `Settings: ${Object.entries(settings).map(([key, value]) => `${key} ${value}`).join(" · ")}`);
});
