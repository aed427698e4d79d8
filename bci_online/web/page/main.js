// Joins the feed of messages to the views, and watches for silence.

import { describeClasses } from "./classes.js";
import { CommandLog } from "./commands.js";
import { CueView } from "./cues.js";
import { byId, keepAwake, pressShortcut, secondsNow, sendingTimes, toggleFullScreen } from "./dom.js";
import { EvidenceBars } from "./evidence.js";
import { Game } from "./game.js";
import { HeadMap } from "./head.js";
import { showSilence, showStatus } from "./state.js";
import { Traces } from "./traces.js";

const VIEWS = ["live", "cues", "game"];
const SILENCE_S = 1.5; // the service and the recorder each speak at least once a second
// The page draws just after a prediction, when the decoder has nothing to do, or else on a timer.
const SHORTEST_FRAME_S = 0.07;
const IDLE_FRAME_S = 0.15;
const RECONNECT_MS = 1000;

const commands = new CommandLog();
const cues = new CueView();
const game = new Game();
const head = new HeadMap(byId("live-head"));
const traces = new Traces();
const bars = [new EvidenceBars(byId("evidence")), new EvidenceBars(byId("game-evidence"))];

const latest = new Map(); // by topic: { message, at }
let classes = new Map();
let modelKey = null;
let connected = true;
let drawnAt = 0;

const handlers = {
  status(status) {
    const key = JSON.stringify([status.session, status.calibration_hash, status.classes, status.rest]);
    if (key !== modelKey) {
      modelKey = key;
      latest.delete("prediction");
      commands.clear();
      classes = describeClasses(status.classes, status.rest);
      for (const view of [traces, game, ...bars]) view.setClasses(classes);
    }
  },
  prediction(prediction) {
    traces.addPrediction(prediction);
    drawIfOlderThan(SHORTEST_FRAME_S);
  },
  command(command) {
    commands.add(command, classes.get(command.label));
    traces.addCommand(command);
    if (document.body.dataset.view === "game" && !document.hidden) game.steer(command.label);
  },
  decision: (decision) => commands.addDecision(decision, classes.get(decision.label)),
  // Shown at once, not at the next redraw: the person's reaction is timed from it.
  prompt: (prompt) => cues.show(prompt, true),
  tick: () => drawIfOlderThan(IDLE_FRAME_S),
};

function connect() {
  const socket = new WebSocket(`ws://${location.host}/page/feed`);
  const sentAt = sendingTimes();
  socket.onopen = () => { connected = true; };
  socket.onmessage = ({ data }) => {
    const message = JSON.parse(data);
    latest.set(message.topic, { message, at: sentAt(message) });
    if (ageS(message.topic) < SILENCE_S) handlers[message.topic](message);
  };
  socket.onclose = () => {
    connected = false;
    draw();
    setTimeout(connect, RECONNECT_MS);
  };
}

function ageS(topic) {
  return latest.has(topic) ? secondsNow() - latest.get(topic).at : null;
}

function recent(topic) {
  return connected && latest.has(topic) && ageS(topic) < SILENCE_S ? latest.get(topic).message : null;
}

function drawIfOlderThan(seconds) {
  if (secondsNow() - drawnAt >= seconds) draw();
}

function draw() {
  drawnAt = secondsNow();
  const status = recent("status");
  const predicting = status?.state === "decoding" || status?.state === "poor_signal";
  const prediction = predicting ? recent("prediction") : null;
  document.body.classList.toggle("silent", !status);
  if (status) showStatus(status);
  else showSilence(ageS("status"), connected);
  if (!recent("prompt")) cues.show(latest.get("prompt")?.message ?? null, false);
  for (const view of bars) view.show(prediction, status?.threshold);
  if (document.body.dataset.view === "live") {
    head.show(status?.electrodes ?? []);
    commands.draw();
    traces.draw(prediction);
  }
}

function showView() {
  const shown = VIEWS.find((view) => location.hash === `#${view}`) ?? VIEWS[0];
  document.body.dataset.view = shown;
  for (const view of VIEWS) {
    byId(view).hidden = view !== shown;
    document.querySelector(`nav [href="#${view}"]`).ariaCurrent = view === shown ? "page" : null;
  }
  draw();
}

byId("full-screen").addEventListener("click", toggleFullScreen);
byId("restart").addEventListener("click", () => game.restart());
addEventListener("keydown", pressShortcut);
addEventListener("hashchange", showView);
game.restart();
showView();
keepAwake();
connect();
setInterval(() => drawIfOlderThan(IDLE_FRAME_S), 1000 * IDLE_FRAME_S);
