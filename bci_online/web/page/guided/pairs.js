// After blocks of three or more movements: how well each pair is told apart, and going on with one.

import { byId, html, setText } from "../dom.js";
import { percent, whenChanged } from "./words.js";

export const showPairs = whenChanged((advice, isBusy, act) => {
  byId("pairs").hidden = !advice;
  setText(byId("pairs-advice"), advice?.reason ?? "");
  byId("pair-rows").replaceChildren(...(advice?.rows ?? []).map(({ classes, accuracy, interval }) => {
    const button = html("button", { type: "button", "aria-label": `Go on with ${classes.join(" and ")}` }, "Go on with these");
    button.disabled = isBusy;
    button.addEventListener("click", () => act("narrow", { classes }));
    return html("tr", {}, ...[classes.join(" / "), percent(accuracy), interval.map(percent).join(" to "), button].map((cell) => html("td", {}, cell)));
  }));
});
