// The recordings in the person's folder: which the decoder has learned from, and why not the others.

import { byId, html, setText } from "../dom.js";
import { counted, whenChanged } from "./words.js";

export const showRecordings = whenChanged((recordings, isRecording, act) => {
  const learned = recordings.filter(({ is_learned: is }) => is).length;
  const focused = document.activeElement?.dataset.name;
  setText(byId("recordings-summary"), `The decoder has learned from ${learned} of ${counted(recordings.length, "recording")}`);
  byId("recording-rows").replaceChildren(...recordings.toReversed().map((recording) => row(recording, isRecording, act)));
  [...byId("recording-rows").querySelectorAll("button")].find(({ dataset }) => dataset.name === focused)?.focus();
});

function row({ name, is_learned: isLearned, is_left_out: isLeftOut, reason }, isRecording, act) {
  const button = html("button", { type: "button", "data-name": name }, isLeftOut ? "Take back" : "Leave out");
  button.disabled = isRecording;
  button.hidden = Boolean(reason) && !isLeftOut;
  button.addEventListener("click", () => act("leave out", { name, is_left_out: !isLeftOut }));
  const use = isLearned ? "✓ Learned from" : reason ? `– Left out: ${reason}` : "○ Sound, and not yet learned from";
  return html("tr", {}, ...[name, use, button].map((cell) => html("td", {}, cell)));
}
