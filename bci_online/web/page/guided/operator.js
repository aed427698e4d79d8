// The operator's page: joins the session's feed to the five steps, and their buttons to its actions.

import { describeClasses } from "../classes.js";
import { byId, html, pressShortcut, setText } from "../dom.js";
import { HeadMap, QUALITIES } from "../head.js";
import { HeadsetStep } from "./headset.js";
import { instructions } from "./instructions.js";
import { act as send, Feed, stopOnEscape, token, withToken } from "./link.js";
import { showPairs } from "./pairs.js";
import { Play } from "./play.js";
import { showAdvice, showBlocks } from "./progress.js";
import { showRecordings } from "./recordings.js";
import { SignalView } from "./signal.js";
import { Display } from "./display.js";
import { showErd, showLimit, showMode, showSettings, showTherapy } from "./therapy.js";
import { UseStep } from "./use.js";
import { mark, sentence, whenChanged } from "./words.js";

const STEPS = ["headset", "signal", "rest", "practice", "use"];
const NAMED_FAULTS = 4;
const SIGNAL_TROUBLES = {
  "cap off": ["The cap seems to be off", "Put it on, and check its reference and ground."],
  "no EEG": ["No electrode gives EEG", "Check the cap, and its reference and ground."],
  late: ["The signal comes late", "Check the network, or restart the headset's program."],
};

const state = { guide: null, status: null, arming: null, headset: { state: null, electrodes: [] }, display: { phase: "waiting", results: [], therapy: [] } };
const headsets = new HeadsetStep();
const signal = new SignalView();
const cap = new HeadMap(byId("cap"));
const displays = { cued: new Display(byId("display")), game: new Display(byId("game-display")) };
const use = new UseStep(act);
const play = new Play(act, refuse);
let next = null;

const isLearning = (guide) => guide.learning !== null || guide.is_testing;
const shownDisplay = () => (state.guide?.step === "use" ? displays.game : displays.cued);
const keep = (message) => {
  state[message.topic] = message;
  draw();
};
const feed = new Feed("operator", {
  guide: keep,
  headset: keep,
  status: keep,
  display(display) {
    if (display.results.length > state.display.results.length) refuse(null);
    shownDisplay().show(display);
    const isArmingSame = JSON.stringify(display.arming) === JSON.stringify(state.arming);
    state.display = display;
    if (display.bar_for && isArmingSame) drawTrials(); // it comes with every hop then
    else draw();
  },
  prediction(prediction) {
    if (state.guide?.step === "use") use.addPrediction(prediction);
  },
  command(command) {
    use.addCommand(command);
    play.addCommand(command);
  },
  decision: (decision) => play.addDecision(decision),
});

function refuse(reason) {
  setText(byId("refusal"), reason ? `▲ ${sentence(reason)}` : "");
}

async function act(action, fields) {
  const { error, said } = await send(action, fields);
  refuse(error);
  if (said) setText(byId("refusal"), said);
  return !error;
}

/** A refusal speaks of how things stood, and goes when they change. */
const clearRefusal = whenChanged(() => refuse(null));

function drawTrials() {
  const { guide, display } = state;
  if (!guide) return;
  if (guide.step !== "use") return showTrials(guide, display);
  const device = guide.serial ? `device on ${guide.serial}` : "no device: start the session with --serial";
  byId("use-view").classList.toggle("in-therapy", guide.is_recording);
  setText(byId("therapy-count"), guide.is_recording && display.trial ? `trial ${display.trial}${display.trials ? ` of ${display.trials}` : ""} · ${device}` : device);
  const followsAttempts = display.mode !== "passive" && !display.lacking;
  showMode(display, guide.move_at_s);
  showLimit(followsAttempts ? display.limit : null, guide.classes.length);
  return showTherapy(display.therapy, display.device, followsAttempts, Boolean(guide.therapy_blocks.at(-1)?.is_left_out) && !guide.is_recording, guide.trial_s);
}

function draw() {
  if (!feed.isLive("status")) state.status = null;
  state.arming = feed.isLive("display") ? state.display.arming : null; // a status comes only with a decoder
  const { guide, headset, status, arming } = state;
  showAlarm();
  showGuard(state);
  if (!guide) return;
  const { step } = guide;
  const isSignalShown = step === "signal" || (step !== "headset" && byId("show-signal").ariaPressed === "true");
  const isCued = step === "rest" || step === "practice";
  const hasCommands = guide.decoder?.is_generic === false;
  const shown = {
    "play-panel": hasCommands || guide.is_recording, "threshold-panel": hasCommands, "report-row": hasCommands,
    "use-settings": Boolean(guide.decoder || guide.control), "widen-row": Boolean(guide.all_classes),
    "visits-row": guide.has_visits_report && step !== "headset" && !guide.is_recording && guide.blocks.length + guide.therapy_blocks.length > 0,
    session: true, "headset-view": step === "headset", "signal-view": isSignalShown, "cued-view": isCued, "use-view": step === "use",
    "cap-panel": step === "rest", "progress-panel": step === "practice", "show-signal": isCued || step === "use",
    recordings: (isCued || step === "use") && guide.recordings.length > 0,
    erd: (step === "practice" || step === "use") && guide.erd.length > 0,
  };
  for (const [id, isShown] of Object.entries(shown)) byId(id).hidden = !isShown;
  showRecordings(guide.recordings, guide.therapy_blocks, Boolean(guide.decoder), guide.is_recording, act);
  showErd(guide.erd);
  showSettings(guide.settings);
  showHeader(guide, headset);
  showNotices(guide.notices);
  if (step === "headset") headsets.show(guide);
  clearRefusal(guide.hindrances, guide.learning === null, Boolean(headsets.chosen), step === "use" && arming?.halted ? [arming.warning, arming.locks] : null);
  showInstructions();
  signal.setShown(isSignalShown);
  play.show(guide, step === "use" && hasCommands && Boolean(arming?.armed) && !feed.trouble && !guide.is_recording);
  if (isSignalShown) signal.showHeadset(headset);
  if (step === "rest") cap.show(headset.electrodes);
  drawTrials();
  if (step === "practice") showProgress(guide);
  if (step === "use") use.show(guide, status);
}

function showAlarm() {
  const { state: headsetState, trouble, stream } = state.headset;
  const fate = state.guide?.is_recording && headsetState !== "wrong_rate" ? " The cues wait, and a broken trial does not count." : "";
  const alarm = feed.trouble ?? (stream && trouble && state.guide?.step !== "headset" ? `${sentence(trouble)}${fate}` : null);
  byId("alarm").hidden = !alarm;
  setText(byId("alarm"), alarm ? `✕ ${alarm}` : "");
  document.body.classList.toggle("silent", Boolean(feed.trouble));
}

/** What the decoder's guard has seen, and what to do about it. */
function showGuard({ status, arming, display }) {
  const [cause, remedy] = (arming && SIGNAL_TROUBLES[display.signal_trouble]) ?? [];
  const areCuesWaiting = cause && display.recording && display.phase === "waiting" && !display.is_paused;
  const warnings = status?.warning ? [status.warning] : [cause && `${areCuesWaiting ? "" : `${cause}. `}${remedy}`, arming?.warning, arming && display.recording_fault];
  const sentences = [areCuesWaiting && `${cause}, so the cues wait. Unless you pause, they go on as soon as the signal is back.`, ...warnings].filter(Boolean).map(sentence);
  const text = sentences.length && byId("alarm").hidden ? `▲ ${sentences.join(" ")}` : "";
  byId("guard").hidden = !text;
  setText(byId("guard"), text);
}

function showHeader(guide, { state: headsetState, stream, rate, electrodes }) {
  const unused = guide.decoder ? electrodes.filter(({ name }) => !guide.decoder.channels.includes(name)).length : 0;
  setText(byId("name"), guide.name);
  setText(document.querySelector("title"), `${sentence(guide.step)} · ${guide.name} · bci-online`);
  setText(byId("headset-state"), [guide.judged.join(" / "), stream && `${stream}, ${rate} Hz`].filter(Boolean).join(" · "));
  const bad = electrodes.filter(({ quality }) => quality !== "ok");
  const which = bad.length > NAMED_FAULTS ? `${bad.length} electrodes` : bad.map(({ name }) => name).join(", ");
  const isCapOff = state.display.signal_trouble === "cap off"; // the decoder may see it while each electrode looks good
  byId("electrode-state").dataset.quality = isCapOff ? "flat" : bad[0]?.quality ?? (electrodes.length ? "ok" : "flat");
  setText(byId("electrode-state"), isCapOff ? `✕ ${SIGNAL_TROUBLES["cap off"][0]}` : bad.length ? `${QUALITIES[bad[0].quality].symbol} Check ${which}`
    : electrodes.length ? `● ${electrodes.length} electrodes good${unused ? `, ${unused} not in the decoder` : ""}` : stream && headsetState !== "streaming" ? "✕ No signal" : "");
  for (const button of byId("steps").children) {
    const { step } = button.dataset;
    const hindrance = step === guide.step ? null : guide.hindrances[step];
    Object.assign(button, { ariaCurrent: step === guide.step ? "step" : null, ariaDisabled: Boolean(hindrance), title: sentence(hindrance) });
    button.classList.toggle("passed", STEPS.indexOf(step) < STEPS.indexOf(guide.step));
  }
}

const showNotices = whenChanged((notices) => {
  byId("notices").hidden = !notices.length;
  byId("notice-list").replaceChildren(...notices.map((text) => html("li", {}, `▲ ${sentence(text)}`)));
});

function showInstructions() {
  const { guide, display, arming } = state;
  const { title, text, tone = "plain", start, next: onward, primary } = instructions(state);
  const isUse = guide.step === "use";
  const hadFocus = byId("controls").contains(document.activeElement) ? document.activeElement : null;
  byId("instructions").dataset.tone = tone;
  setText(byId("instructions-title"), title);
  setText(byId("instructions-text"), text);
  next = onward?.[1];
  const shown = {
    start, next, pause: guide.is_recording, stop: guide.is_recording, discard: guide.is_recording && guide.step !== "rest",
    arm: isUse && arming?.armed === false, disarm: isUse && !arming?.halted,
  };
  for (const [id, isShown] of Object.entries(shown)) byId(id).hidden = !isShown;
  for (const [id, label] of [["start", start], ["next", onward?.[0]]]) {
    setText(byId(id), label ?? "");
    byId(id).classList.toggle("primary", id === primary);
    byId(id).ariaDisabled = id === "start" ? guide.learning !== null : next === "connect" ? !headsets.chosen : Boolean(guide.hindrances[next]);
  }
  setText(byId("pause-text"), display.is_paused ? "Resume" : "Pause");
  moveFocus(guide.step, guide.is_recording, primary ?? null);
  if (hadFocus?.hidden && isUse) byId(arming?.armed ? "disarm" : "instructions-title").focus();
}

/** To the button that leads on, so that Enter alone goes through a session. Never to Arm. */
const moveFocus = whenChanged((_step, isRecording, primary) => {
  refuse(null);
  byId(isRecording ? "pause" : primary ?? "instructions-title").focus({ preventScroll: true });
});

function showTrials(guide, display) {
  const last = guide.blocks.at(-1);
  const isOver = !guide.is_recording && !isLearning(guide) && guide.step === "practice" && last?.day === guide.today;
  const progress = display.trials ? `trial ${display.trial} of ${display.trials}` : `trial ${display.trial}`;
  const where = guide.has_person_window ? "also in their own window" : "“Person's window” shows only this";
  setText(byId("trial-count"), display.recording === "block" && display.trial ? progress : where);
  showMarks(isOver ? last.score.trials : display.results, guide.judged);
}

const showMarks = whenChanged((results, judged) => {
  const looks = describeClasses(judged, "rest");
  byId("marks").replaceChildren(...results.map((result) => {
    const { kind, symbol, words } = mark(result);
    return html("li", { "data-mark": kind, title: words, "aria-label": `Cue ${result.cue}. ${words}` }, `${symbol} ${looks.get(result.cue)?.name}`);
  }));
});

function showProgress(guide) {
  const { width, height } = byId("curve").getBoundingClientRect();
  const rem = parseFloat(getComputedStyle(document.documentElement).fontSize);
  showAdvice(guide.advice, isLearning(guide));
  showPairs(guide.pairs, guide.ranking, guide.is_recording || isLearning(guide), act);
  setText(byId("widen"), `Go back to ${guide.all_classes?.join(", ")}`);
  byId("widen").disabled = guide.is_recording;
  showBlocks(guide.blocks, guide.today, 1 / guide.judged.length, guide.usable, width, height, rem);
}

function goOn() {
  if (next !== "connect") return act("go", { step: next });
  const request = headsets.request();
  return typeof request === "string" ? refuse(request) : act("connect", request);
}

const onClick = (id, handle) => byId(id).addEventListener("click", handle);
// A double click would reach the button that takes this one's place, which may be Arm.
byId("controls").addEventListener("click", (event) => event.detail > 1 && event.target.closest("#disarm") === null && event.stopPropagation(), true);
for (const action of ["start", "discard", "stop", "arm", "disarm", "dismiss", "widen"]) onClick(action, () => act(action));
for (const button of byId("steps").children) button.addEventListener("click", () => act("go", { step: button.dataset.step }));
onClick("next", goOn);
byId("rest-moves").addEventListener("change", async ({ target }) => {
  const percent = target.valueAsNumber;
  if (percent >= 0 && percent <= 100) await act("rest moves", { value: percent / 100 });
  else refuse("the share of rest trials that may move must be from 0 to 100%.");
  target.blur(); // so that it shows the share in force, and the keys work again
});
byId("streams").addEventListener("change", draw);
onClick("pause", () => act(state.display.is_paused ? "resume" : "pause"));
onClick("show-signal", ({ currentTarget: button }) => {
  button.ariaPressed = button.ariaPressed !== "true";
  draw();
  if (button.ariaPressed === "true") byId("signal-view").scrollIntoView({ block: "nearest" });
});
byId("visits").href = withToken("visits");
byId("open-person").href = `/person#${token}`;
onClick("open-person", (event) => {
  event.preventDefault(); // a window, not a tab, so that it can go to another screen
  open(event.currentTarget.href, "person", "popup,width=900,height=650");
});
byId("headset-view").addEventListener("keydown", (event) => {
  if (event.key !== "Enter" || event.shiftKey) return;
  event.preventDefault();
  goOn();
});
addEventListener("keydown", (event) => event.repeat && event.key === "Enter" && event.preventDefault()); // or it would run through the steps
addEventListener("keydown", (event) => event.key === "Escape" || pressShortcut(event));
stopOnEscape(act);
setInterval(draw, 500);
feed.open();
