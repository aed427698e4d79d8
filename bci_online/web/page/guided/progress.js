// Each block's score with its interval, day by day, and the advice that follows from them.

import { byId, html, setText, svg } from "../dom.js";
import { percent, whenChanged } from "./words.js";

export const ADVICE = {
  "go on": ["→", "Go on", "plain"],
  paced: ["✓", "Ready for paced use", "good", "Paced: a program says when each trial starts."],
  "self-paced": ["✓✓", "Ready for self-paced use", "good", "Self-paced: the person gives commands whenever they like."],
  "other imagery": ["▲", "Try other imagery", "warn"],
};
const FEWEST_PLACES = 6;
const KEY = "Each block is scored by the decoder that was live, before it learned from that block. Lines are 95% intervals.";

export const showAdvice = whenChanged((advice, isLearning) => {
  const [symbol, title, tone, meaning = ""] = !isLearning && advice ? ADVICE[advice.kind] : ["◔", "Learning…", "plain"];
  byId("advice").dataset.tone = tone;
  setText(byId("advice-title"), `${symbol} ${title}`);
  setText(byId("advice-reason"), !isLearning ? advice?.reason ?? "" : "The decoder is being fitted, and tested on left-out trials.");
  setText(byId("advice-meaning"), meaning);
});

/** `width` and `rem` are the plot's, in pixels, so that its text is the page's size. */
export const showBlocks = whenChanged((blocks, today, chance, usable, width, height, rem) => {
  const [left, right, top, bottom] = [3.2 * rem, width - 3.8 * rem, 0.7 * rem, height - 3 * rem];
  const pitch = (right - left) / Math.max(FEWEST_PLACES, blocks.length);
  const x = (place) => left + (place + 0.5) * pitch;
  const y = (share) => bottom - (bottom - top) * share;
  const line = (kind, x1, y1, x2, y2) => svg("line", { class: kind, x1, y1, x2, y2 });
  const label = (text, at, level, anchor = "middle") => svg("text", { x: at, y: level, "text-anchor": anchor }, text);
  const parts = [];
  for (const share of [0, 0.5, 1]) parts.push(line("grid", left, y(share), right, y(share)), label(percent(share), left - 6, y(share), "end"));
  for (const [share, text] of [[chance, "chance"], [usable, "usable"]]) {
    parts.push(line(text, left, y(share), right, y(share)), label(text, right + 6, y(share), "start"));
  }
  let labelledTo = -Infinity;
  blocks.forEach(({ day, score, accuracy, is_left_out: isLeftOut }, place) => {
    const [at, before] = [x(place), blocks[place - 1]];
    if (before?.day !== day) {
      const edge = at - pitch / 2;
      if (before) parts.push(line("day", edge, top, edge, bottom + 2.6 * rem));
      if (edge >= labelledTo) {
        parts.push(label(dayName(day, today), edge + 4, bottom + 2.1 * rem, "start"));
        labelledTo = edge + 3.6 * rem;
      }
    }
    if ((place + 1) % Math.ceil((1.6 * rem) / pitch) === 0) parts.push(label(place + 1, at, bottom + 0.9 * rem));
    if (!accuracy) return parts.push(label("–", at, y(0.1)));
    const level = y(accuracy.right / accuracy.decided);
    if (before?.accuracy) parts.unshift(line("join", x(place - 1), y(before.accuracy.right / before.accuracy.decided), at, level));
    const radius = Math.min(0.36 * rem, 0.35 * pitch);
    return parts.push(line(isLeftOut ? "interval left-out" : "interval", at, y(accuracy.interval[0]), at, y(accuracy.interval[1])),
      svg("circle", { class: `${score.commands ? "own" : "generic"}${isLeftOut ? " left-out" : ""}`, cx: at, cy: level, r: radius }));
  });
  byId("curve").replaceChildren(...parts);
  byId("curve").ariaLabel = `Accuracy in each of ${blocks.length} blocks. The table below has the figures.`;
  const has = (test) => blocks.some(test);
  setText(byId("curve-key"), [KEY, has(({ score, accuracy }) => accuracy && !score.commands) ? "○ is the generic decoder." : "",
    has(({ accuracy }) => !accuracy) ? "– has no score." : "", has(({ is_left_out: isLeftOut }) => isLeftOut) ? "A faint block was left out." : ""].join(" ").trim());
  byId("block-details").hidden = !blocks.length;
  byId("block-rows").replaceChildren(...blocks.map(({ day, score, accuracy, is_left_out: isLeftOut }, place) => html("tr", isLeftOut ? { class: "left-out" } : {}, ...[
    isLeftOut ? `${place + 1} (left out)` : place + 1,
    dayName(day, today),
    accuracy ? `${accuracy.right} of ${accuracy.decided}` : "–",
    score.decoder ? score.trials.length - (accuracy?.decided ?? 0) : "–",
    accuracy ? accuracy.interval.map(percent).join(" to ") : "–",
    score.commands ? "own" : score.decoder ? "generic" : "none",
  ].map((cell) => html("td", {}, cell)))));
});

function dayName(day, today) {
  return day === today ? "Today" : new Date(`${day}T12:00`).toLocaleDateString("en-GB", { day: "numeric", month: "short" });
}
