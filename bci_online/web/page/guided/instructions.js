// What the operator is told at each step, and which of its buttons leads on.

import { describeStop } from "../state.js";
import { ADVICE } from "./progress.js";
import { duration, percent, sentence } from "./words.js";

const SERVICE_STATES = { searching: "The headset is lost", stalled: "The headset is silent", poor_signal: "The signal is poor", warming_up: "Warming up" };
const MOVES = {
  attempt: "The device moves while the person tries.",
  assisted: "The device moves when the person tries, or else at a set time.",
  passive: "The device moves at a set time after each cue.",
};

/**
 * Gives { title, text, tone, start, next, primary }. `start` is the text of the button that begins a
 * recording, `next` is [text, step], and `primary` names the one of the two that is advised.
 */
export function instructions(state) {
  return { headset, signal, rest, practice, use }[state.guide.step](state);
}

function headset({ guide, headset: { state, trouble } }) {
  const text = state === "searching" ? `${sentence(trouble)} Or choose another below.`
    : guide.is_demo ? "This headset is synthetic: no person is involved, and nothing is kept."
      : "Start the headset's own program with its LSL output on, then choose its stream.";
  return { title: "Choose the headset", text, next: ["Use this headset", "connect"], primary: "next" };
}

function signal({ guide, headset: { electrodes, emg_and_eog: others = [] } }) {
  const bad = electrodes.filter(({ quality }) => quality !== "ok").length;
  const text = bad ? "Mend the marked electrodes first. The decoder does without one that stays flat."
    : guide.is_demo ? "A synthetic signal, with rhythms, blinks and mains. Nothing is being recorded."
      : "Ask for a clenched jaw, which should show in the traces, and a blink, which shows at the forehead. Nothing is being recorded.";
  const isRested = guide.hindrances.practice === null;
  const aside = others.length ? ` Shown in blue and recorded, but never decoded from: ${others.join(", ")}.` : "";
  return { title: "Check the signal", text: text + aside, next: isRested ? ["Go on to practice", "practice"] : ["Go on to rest", "rest"], primary: "next" };
}

function rest({ guide, display }) {
  const text = "The person sits still with their eyes open, and imagines nothing. This teaches the decoder when to stay quiet.";
  if (guide.is_recording) return { title: recordingTitle(display, "Recording rest"), text };
  if (guide.hindrances.practice === null) {
    return { title: "✓ Rest is recorded", text: "More rest makes the figure for false commands surer.", start: "Record more rest", next: ["Go on to practice", "practice"], primary: "next" };
  }
  if (guide.learning !== null) return { title: `◔ Learning from the recordings… ${percent(guide.learning)}`, text: "The person can move and blink.", start: "Start rest", primary: "start" };
  return { title: `Record ${duration(guide.rest_s)} of rest`, text, start: "Start rest", primary: "start" };
}

function practice({ guide, display }) {
  const number = guide.blocks.length + 1;
  const feedback = guide.decoder ? "The bar leans to what the decoder reads." : "This block has no bar: the decoder learns from it first.";
  const text = `At each cue the person imagines how the movement feels, without moving. ${feedback}`;
  const cues = guide.marker_stream ? ` The cues come from the marker stream “${guide.marker_stream}”.` : "";
  if (guide.is_recording) return { title: recordingTitle(display, `Block ${number}`), text: text + cues };
  const hasPractised = guide.blocks.at(-1)?.day === guide.today;
  const isReturning = guide.blocks.some(({ day }) => day !== guide.today);
  const isReady = ADVICE[guide.advice?.kind]?.[2] === "good" || (isReturning && hasPractised && guide.advice?.kind === "go on");
  const canUse = (guide.decoder?.is_generic === false && !guide.is_testing) || (display.mode !== "attempt" && guide.hindrances.use === null);
  const isOptional = canUse && display.mode === "passive";
  const length = guide.block_s ? `${guide.block_trials} trials, ${duration(guide.block_s)}` : "cued by another program";
  return {
    title: guide.learning === null ? `Next block: ${length}` : `◔ The decoder is learning… ${percent(guide.learning)}`,
    text: guide.learning !== null ? "A short break: the person can move and blink." : isOptional ? "Passive therapy counts as practice, so you can go on to use now."
      : isReady && canUse ? "You can go on to use now, or practise more." : text,
    start: `Start block ${number}`,
    next: canUse ? ["Go on to use", "use"] : null,
    primary: isOptional || (isReady && canUse) ? "next" : "start",
  };
}

function use({ guide, status, arming, display }) {
  const hasCommands = guide.decoder?.is_generic === false;
  const isReady = ADVICE[guide.advice?.kind]?.[2] === "good" && guide.decoder?.above_chance;
  const caveat = !hasCommands ? "" : !guide.decoder.above_chance ? "▲ This decoder is no better than chance. Do not rely on its commands."
    : isReady ? `${ADVICE[guide.advice.kind][1]}${guide.advice.kind === "paced" ? " only" : ""}.` : "▲ Practice has not yet shown that this person has control.";
  if (!arming) return { title: `✕ No word from the ${guide.decoder ? "decoder" : "session"}`, text: "Its state is not known. If the device moves, use its emergency stop.", tone: "warn" };
  if (!arming.armed) {
    const outlook = arming.halted ? "Nothing moves, and no program can arm it." : "A program may arm it again, until you press Esc.";
    const learning = guide.learning !== null || guide.is_testing ? "◔ The decoder is learning from the recordings. Arm once it has finished." : caveat;
    return { title: "○ Disarmed", text: `${describeStop(arming)} ${outlook} ${learning}` };
  }
  const trouble = (hasCommands && SERVICE_STATES[status?.state]) || (display.signal_trouble && SERVICE_STATES[display.signal_trouble === "lost" ? "searching" : "poor_signal"]);
  if (guide.is_recording) return { title: recordingTitle(display, "Therapy"), text: `${MOVES[display.mode]} Esc stops it, in either window.`, tone: trouble ? "warn" : "good" };
  const commands = !hasCommands ? "The device moves only in cued trials" : trouble ? "Commands resume with the signal" : "Commands are being sent";
  return {
    start: display.lacking && display.mode === "attempt" ? null : "Start therapy",
    title: trouble ? `▲ Armed. ${trouble}` : "● Armed",
    text: `${commands}. Closing this page disarms. ${caveat}`,
    tone: (isReady || !hasCommands) && !trouble ? "good" : "warn",
  };
}

function recordingTitle(display, title) {
  return display.phase === "waiting" && display.recording ? `‖ ${display.text}` : `● ${title}`;
}
