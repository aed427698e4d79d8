// The first step: the streams in sight, and names for the chosen one's channels.

import { byId, html, setText } from "../dom.js";
import { act } from "./link.js";
import { counted, sentence, whenChanged } from "./words.js";

const FEWEST_PLACED = 3; // channels with a known site, for the generic decoder
const SEARCHING = "Looking for LSL streams…";
const NONE = "No stream is in sight. Switch the headset on, and start its program's LSL output. "
  + "For an OpenBCI, Muse or Unicorn, run “bci-online connect” in another terminal; without a headset, “bci-online simulate”. "
  + "This list updates by itself.";

export class HeadsetStep {
  #guide = null;
  #streams = [];
  #uid = null;
  #isTyped = false; // the names are the operator's work, and outlast their stream

  constructor() {
    byId("streams").addEventListener("change", ({ target }) => this.#choose(target.value));
    byId("names").addEventListener("input", () => {
      this.#isTyped = true;
      this.#count();
    });
  }

  get chosen() {
    return this.#streams.find(({ uid }) => uid === this.#uid);
  }

  show(guide) {
    this.#guide = guide;
    const rank = (stream) => (stream.misfit === null ? 0 : stream.is_signal ? 1 : 2);
    this.#streams = [...guide.streams ?? []].sort((a, b) => rank(a) - rank(b));
    setText(byId("no-streams"), guide.streams === null ? SEARCHING : this.#streams.some(({ is_signal: is }) => is) ? "" : NONE);
    // Only where there is no doubt: the other stream may be on someone else's head.
    const likeliest = this.#streams.filter((stream) => stream.is_signal && rank(stream) === rank(this.#streams[0]));
    if (this.#uid === null && likeliest.length === 1) this.#choose(likeliest[0].uid);
    this.#list(this.#streams);
    for (const input of byId("streams").querySelectorAll("input")) input.checked = input.value === this.#uid;
    byId("naming").hidden = !this.chosen && !this.#isTyped;
    if (!this.chosen) setText(byId("naming-count"), "▲ That stream is out of sight. Choose it when it returns; the names are kept.");
  }

  /** The fields of the action that connects, or why there can be none yet. */
  request() {
    if (!this.chosen) return "Choose a stream first.";
    const { labels } = this.chosen;
    const names = typedNames(labels.length);
    if (names.length !== labels.length) {
      byId("names").focus();
      return `Give ${counted(labels.length, "name")}, one for each channel.`;
    }
    return { uid: this.#uid, names: names.every((name, at) => name === labels[at]) ? null : names };
  }

  #list = whenChanged((streams) => {
    const focused = document.activeElement?.value;
    byId("streams").replaceChildren(...streams.map(row));
    [...byId("streams").querySelectorAll("input")].find(({ value }) => value === focused)?.focus();
  });

  #choose(uid) {
    this.#uid = uid;
    const { name, labels } = this.chosen;
    const { given_names: given, naming } = this.#guide;
    const earlier = naming?.stream === name ? naming.channel_names : null;
    const offered = [given, earlier].find((names) => names?.length === labels.length);
    this.#isTyped &&= typedNames(labels.length).length === labels.length;
    if (!this.#isTyped) byId("names").value = offered || labels.some(Boolean) ? (offered ?? labels).join(", ") : "";
    const origin = offered && offered === earlier ? "These are the names from last time: check that the cap is wired the same."
      : labels.some(Boolean) ? "Change a name only if it is wrong." : "This stream does not name its channels.";
    setText(byId("naming-help"), `${origin} Give each channel's site on the head, in the stream's order, with commas between. Leave a blank to skip one.`);
    byId("naming").hidden = false;
    this.#count();
  }

  async #count() {
    if (!this.chosen) return;
    const [{ labels }, text] = [this.chosen, byId("names").value];
    const names = typedNames(labels.length);
    const skipped = names.filter((name) => !name).length;
    let verdict = `▲ ${counted(names.length, "name")} for ${counted(labels.length, "channel")}`;
    if (names.length === labels.length) {
      const { said } = await act("check names", { names: names.filter((name, at) => name !== labels[at]) });
      verdict = said ? `▲ ${sentence(said)}` : `✓ ${counted(labels.length, "channel")}${skipped ? `, ${skipped} skipped` : ""}`;
    }
    if (text === byId("names").value) setText(byId("naming-count"), verdict);
  }
}

/** As typed, or as pasted from a row or a column of a spreadsheet. Blanks past `count` are dropped. */
function typedNames(count) {
  const whole = byId("names").value;
  const isColumn = /\S[^]*\n[^]*\S/.test(whole) && !/[,;\t]/.test(whole);
  const text = isColumn ? whole.replace(/\n$/, "") : whole.replace(/^[ \n]+|[ \n]+$/g, "");
  const separator = [/[,;]/, /[\t\n]/, / +/].find((each) => each.test(text)) ?? ",";
  const names = text ? text.split(separator).map((name) => name.trim()) : [];
  if (isColumn && whole.endsWith("\n") && names.length === count - 1) names.push(""); // the last cell had no line end
  while (names.length > count && !names.at(-1)) names.pop();
  return names;
}

function row({ uid, name, host, type, rate, labels, placed, is_signal: isSignal, misfit }) {
  const input = html("input", { type: "radio", name: "stream", value: uid });
  input.disabled = !isSignal;
  const facts = [type || "no type", counted(labels.length, "channel"), rate ? `${rate} Hz` : "irregular", `on ${host}`];
  let [tone, verdict] = ["good", "✓ Fits."];
  if (!isSignal) [tone, verdict] = ["plain", "– Not a headset: it sends markers, not a regular signal."];
  else if (misfit) [tone, verdict] = ["warn", `▲ ${sentence(misfit)} If it is the headset, choose it and check its channel names.`];
  else if (placed < FEWEST_PLACED) verdict += " Name its channels by their sites, such as C3, for feedback from the first trial.";
  return html("label", { class: "stream" }, input,
    html("b", {}, name), html("span", { class: "note" }, facts.join(" · ")), html("span", { "data-tone": tone }, verdict));
}
