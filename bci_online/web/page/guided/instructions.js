// What the operator is told at each step, and which of its buttons leads on.

import { describeStop } from "../state.js";
import { ADVICE } from "./progress.js";
import { duration, percent, sentence } from "./words.js";

const SERVICE_STATES = { searching: "The headset is lost", stalled: "The headset is silent", poor_signal: "The signal is poor", warming_up: "Warming up" };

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

function signal({ guide, headset: { electrodes } }) {
  const bad = electrodes.filter(({ quality }) => quality !== "ok").length;
  const text = bad ? "Mend the marked electrodes first. The decoder does without one that stays flat."
    : guide.is_demo ? "A synthetic signal, with rhythms, blinks and mains. Nothing is being recorded."
      : "Ask for a clenched jaw, which should show in the traces, and a blink, which shows at the forehead. Nothing is being recorded.";
  const isRested = guide.hindrances.practice === null;
  return { title: "Check the signal", text, next: isRested ? ["Go on to practice", "practice"] : ["Go on to rest", "rest"], primary: "next" };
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
  const canUse = guide.decoder?.is_generic === false && !guide.is_testing;
  const length = guide.block_s ? `${guide.block_trials} trials, ${duration(guide.block_s)}` : "cued by another program";
  return {
    title: guide.learning === null ? `Next block: ${length}` : `◔ The decoder is learning… ${percent(guide.learning)}`,
    text: guide.learning !== null ? "A short break: the person can move and blink." : isReady && canUse ? "You can go on to use now, or practise more." : text,
    start: `Start block ${number}`,
    next: canUse ? ["Go on to use", "use"] : null,
    primary: isReady && canUse ? "next" : "start",
  };
}

function use({ guide, status, display }) {
  const isReady = ADVICE[guide.advice?.kind]?.[2] === "good" && guide.decoder?.above_chance;
  const caveat = !guide.decoder?.above_chance ? "▲ This decoder is no better than chance. Do not rely on its commands."
    : isReady ? `${ADVICE[guide.advice.kind][1]}${guide.advice.kind === "paced" ? " only" : ""}.` : "▲ Practice has not yet shown that this person has control.";
  if (!status) return { title: "✕ No word from the decoder", text: "Its state is not known. If the device moves, use its emergency stop.", tone: "warn" };
  if (!status.armed) {
    const outlook = status.halted ? "Nothing moves, and no program can arm it." : "A program may arm it again, until you press Esc.";
    return { title: "○ Disarmed", text: `${describeStop(status)} ${outlook} ${caveat}` };
  }
  const trouble = SERVICE_STATES[status.state];
  if (guide.is_recording) return { title: recordingTitle(display, "Therapy"), text: "The device moves while the person tries. Esc stops it, in either window.", tone: trouble ? "warn" : "good" };
  return {
    start: guide.decoder?.above_chance ? "Start therapy" : null,
    title: trouble ? `▲ Armed. ${trouble}` : "● Armed",
    text: `${trouble ? "Commands resume with the signal" : "Commands are being sent"}. Closing this page disarms. ${caveat}`,
    tone: isReady && !trouble ? "good" : "warn",
  };
}

function recordingTitle(display, title) {
  return display.phase === "waiting" && display.recording ? `‖ ${display.text}` : `● ${title}`;
}
