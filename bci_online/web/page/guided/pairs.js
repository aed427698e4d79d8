// After blocks of three or more movements: how well each pair is told apart, and going on with one.

import { byId, html, setText } from "../dom.js";
import { percent, whenChanged } from "./words.js";

// `share` is how much of the next ranking is done, or null if none is coming.
export function showPairs(advice, share, isBusy, act) {
  const isComing = typeof share === "number";
  byId("pairs").hidden = !advice && !isComing;
  byId("pairs-coming").hidden = !isComing;
  byId("pairs-progress").value = share ?? 0;
  setText(byId("pairs-status"), advice ? "Ranking the pairs again. The last ranking is below." : "Ranking the pairs…");
  byId("pair-rows").parentElement.hidden = !advice;
  showRanking(advice, isBusy, act);
}

const showRanking = whenChanged((advice, isBusy, act) => {
  setText(byId("pairs-advice"), advice?.reason ?? "");
  byId("pair-rows").replaceChildren(...(advice?.rows ?? []).map(({ classes, accuracy, interval }) => {
    const button = html("button", { type: "button", "aria-label": `Go on with ${classes.join(" and ")}` }, "Go on with these");
    button.disabled = isBusy;
    button.addEventListener("click", () => act("narrow", { classes }));
    return html("tr", {}, ...[classes.join(" / "), percent(accuracy), interval.map(percent).join(" to "), button].map((cell) => html("td", {}, cell)));
  }));
});
