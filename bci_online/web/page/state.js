// The banner that says what the service is doing, or that it has gone silent.

import { byId, fixed, setText } from "./dom.js";

const STATES = {
  searching: ["…", "Searching", "warn"],
  warming_up: ["◔", "Warming up", "plain"],
  decoding: ["●", "Decoding", "good"],
  poor_signal: ["▲", "Poor signal", "warn"],
  stalled: ["▲", "Stalled", "warn"],
  stopped: ["■", "Stopped", "alarm"],
};
const STOP_CAUSES = {
  start: "It has not been armed yet.",
  program: "A program stopped it.",
  lease: "A program's lease ran out.",
  device: "A fault of the device stopped it.",
  operator: "The operator stopped it.",
  page: "The operator's page was closed, or did not answer.",
  session: "The session stopped it, at a change of step or decoder.",
};

/** Why it is not armed, and how many locks are on; empty while it is armed. */
export function describeStop({ stopped_by: cause, locks }) {
  const locked = locks && (locks === 1 ? "1 lock is on, which its holder must release." : `${locks} locks are on, which their holders must release.`);
  return [cause && (STOP_CAUSES[cause] ?? `Stopped by: ${cause}.`), locked].filter(Boolean).join(" ");
}

function showBanner([symbol, title, tone], detail) {
  byId("state").dataset.tone = tone;
  setText(byId("state-symbol"), symbol);
  setText(byId("state-title"), title);
  setText(byId("state-detail"), detail);
  setText(document.querySelector("title"), `${title} · bci-online`);
}

/** Green only while commands flow, from a sound signal and a calibration that has earned some trust. */
function banner({ state, armed, halted, above_chance: aboveChance, warning }) {
  const [symbol, title, tone] = STATES[state] ?? ["?", state, "warn"];
  const disarmed = armed === false && state !== "stopped";
  const shown = disarmed ? `${title}, ${halted ? "halted" : "disarmed"}` : title;
  if (tone === "good" && (aboveChance === false || warning)) return ["▲", shown, "warn"];
  return tone === "good" && disarmed ? ["○", shown, "plain"] : [symbol, shown, tone];
}

export function showStatus(status) {
  showBanner(banner(status), status.detail);
  showStop(status.state === "stopped" ? "" : describeStop(status));
  setText(byId("model"), status.calibration ?? "");
  byId("chance").hidden = status.above_chance !== false;
  setText(byId("stream"), status.stream ?? "");
  setText(byId("threshold"), status.threshold == null ? "" : `command at ${fixed(status.threshold, 2)}`);
  showTiming(status);
}

/** `silentS` is null if the service has never been heard. */
export function showSilence(silentS, connected) {
  if (!connected) {
    showBanner(["✕", "Console disconnected", "alarm"], "Nothing here is live. Start bci-online console again.");
  } else if (silentS === null) {
    showBanner(["○", "No service yet", "warn"], "Start it with: bci-online run MODEL.npz");
  } else {
    showBanner(["✕", "Service silent", "alarm"], `No message for ${Math.floor(silentS)} s. Nothing here is live.`);
  }
  byId("chance").hidden = true;
  showStop("");
  showTiming({});
}

function showStop(text) {
  byId("stop-cause").hidden = !text;
  setText(byId("stop-cause"), text);
}

function showTiming({ latency_ms: latency, delivered_rate: delivered, declared_rate: declared, dropped_samples: dropped }) {
  setText(byId("latency-p50"), fixed(latency?.p50, 1));
  setText(byId("latency-tail"), latency ? `${fixed(latency.p95, 1)} / ${fixed(latency.p99, 1)} ms` : "–");
  setText(byId("rate"), declared ? `${fixed(delivered, 0)} of ${fixed(declared, 0)} Hz` : "–");
  setText(byId("dropped"), dropped == null ? "–" : `${dropped} samples`);
}
