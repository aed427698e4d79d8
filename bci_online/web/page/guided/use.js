// The last step: the threshold and what to expect of it, the addresses for clients, and the report.

import { describeClasses } from "../classes.js";
import { byId, fixed, html, secondsNow, setText } from "../dom.js";
import { EvidenceBars } from "../evidence.js";
import { withToken } from "./link.js";
import { percent, whenChanged } from "./words.js";

const STALE_S = 0.7; // several hops
const REPORT_NOTES = { ready: "", coming: "The report is being drawn…", none: "This decoder has no report." };

export class UseStep {
  #bars = new EvidenceBars(byId("evidence"));
  #rows = [];
  #asked = 0; // thresholds sent and not yet answered: the slider is the operator's until then
  #threshold = null;
  #predictedAt = -Infinity;

  /** `act` sends an action, and shows any refusal. */
  constructor(act) {
    byId("report").href = withToken("report");
    byId("threshold-slider").addEventListener("input", async ({ target }) => {
      this.#threshold = this.#rows[target.value].threshold;
      this.#asked += 1;
      this.#showExpected();
      await act("threshold", { value: this.#threshold });
      setTimeout(() => { this.#asked -= 1; }, 500);
    });
  }

  show(guide, status) {
    this.#setClasses(guide.classes);
    this.#rows = guide.thresholds;
    if (!this.#asked) this.#threshold = status?.threshold ?? null;
    if (secondsNow() - this.#predictedAt > STALE_S) this.#bars.show(null, this.#threshold);
    this.#showExpected();
    this.#listAddresses(guide.bind, guide.control, guide.decoder?.path);
    byId("report").hidden = guide.report !== "ready";
    setText(byId("report-note"), REPORT_NOTES[guide.report]);
  }

  addPrediction(prediction) {
    this.#predictedAt = secondsNow();
    this.#bars.show(prediction, this.#threshold);
  }

  addCommand({ label, time }) {
    setText(byId("last-command-note"), `last command: ${label}, ${new Date(1000 * time).toLocaleTimeString("en-GB")}`);
  }

  #setClasses = whenChanged((classes) => this.#bars.setClasses(describeClasses(classes, null)));

  #listAddresses = whenChanged((bind, control, path) => {
    const rows = [["ZeroMQ", path && bind], ["WebSocket", path && `ws://${location.host}/ws`], ["Requests", control], ["Decoder", path]];
    byId("addresses").replaceChildren(...rows.filter(([, value]) => value).map(([name, value]) =>
      html("div", {}, html("dt", {}, name), html("dd", {}, html("code", {}, value)))));
  });

  #showExpected() {
    const slider = byId("threshold-slider");
    const distances = this.#rows.map(({ threshold }) => Math.abs(threshold - this.#threshold));
    const nearest = distances.indexOf(Math.min(...distances));
    const isKnown = this.#threshold !== null && this.#rows.length > 0;
    const [lowest, highest] = [Math.min, Math.max].map((extreme) => extreme(...this.#rows.map(({ threshold }) => threshold)));
    const row = isKnown && lowest <= this.#threshold && this.#threshold <= highest ? this.#rows[nearest] : null;
    const { hit, wrong, false_per_min: rate, false_interval: interval, enough_rest: enough, rest_s: restS } = row?.commands ?? {};
    Object.assign(slider, { max: Math.max(0, this.#rows.length - 1), value: nearest, disabled: !isKnown || this.#rows.length < 2 });
    slider.ariaValueText = String(this.#threshold);
    setText(byId("threshold-value"), this.#threshold ?? "–");
    setText(byId("expected-hits"), row ? percent(hit) : "–");
    setText(byId("expected-wrong"), row ? percent(wrong) : "–");
    setText(byId("expected-false"), interval ? `${fixed(rate, 1)} (${fixed(interval[0], 1)} to ${fixed(interval[1], 1)})` : "–");
    const basis = `Expected from left-out trials${row && distances[nearest] ? `, at ${row.threshold}` : ""}; in brackets, the 95% interval.`;
    const untested = `▲ No figures: only thresholds from ${lowest} to ${highest} were tested. Move the slider to choose one.`;
    setText(byId("expected-note"), !isKnown ? "" : !row ? untested : enough ? basis : `${basis} ▲ Only ${Math.round(restS)} s of rest so far, so false commands are uncertain.`);
  }
}
