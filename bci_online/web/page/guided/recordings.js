// The recordings in the person's folder: which the decoder has learned from, and why not the others.

import { byId, html, setText } from "../dom.js";
import { counted, whenChanged } from "./words.js";

export const showRecordings = whenChanged((recordings, therapyBlocks, hasDecoder, isRecording, act) => {
  const learned = recordings.filter(({ is_learned: is }) => is).length;
  const focused = document.activeElement?.dataset.name;
  const therapy = therapyBlocks.filter(({ name }) => !recordings.some((recording) => recording.name === name))
    .map((block) => ({ ...block, is_therapy: true, reason: block.is_left_out ? "you left it out" : null }));
  const all = [...recordings, ...therapy].sort((a, b) => a.name.localeCompare(b.name, "en", { numeric: true }));
  const total = counted(recordings.length, "recording");
  setText(byId("recordings-summary"), `${hasDecoder ? `The decoder has learned from ${learned} of ${total}` : `${total}, and no decoder yet`}${therapy.length ? ` · ${counted(therapy.length, "block")} of therapy` : ""}`);
  byId("recording-rows").replaceChildren(...all.toReversed().map((recording) => row(recording, isRecording, act)));
  [...byId("recording-rows").querySelectorAll("button")].find(({ dataset }) => dataset.name === focused)?.focus();
});

function row({ name, is_learned: isLearned, is_left_out: isLeftOut, is_therapy: isTherapy, reason }, isRecording, act) {
  const button = html("button", { type: "button", "data-name": name }, isLeftOut ? "Take back" : "Leave out");
  button.disabled = isRecording;
  button.hidden = Boolean(reason) && !isLeftOut;
  button.addEventListener("click", () => act("leave out", { name, is_left_out: !isLeftOut }));
  const use = isLearned ? "✓ Learned from" : reason ? `– Left out: ${reason}` : isTherapy ? "✓ Counted as therapy, and never learned from" : "○ Sound, and not yet learned from";
  return html("tr", {}, ...[name, use, button].map((cell) => html("td", {}, cell)));
}
