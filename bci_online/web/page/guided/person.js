// The person's own window.

import { byId, keepAwake, pressShortcut, setText, toggleFullScreen } from "../dom.js";
import { act, Feed, stopOnEscape } from "./link.js";
import { language, playTone, say } from "./look.js";
import { Display } from "./display.js";

const display = new Display(byId("display"));
let [isPaused, shownPhase] = [false, null];
const feed = new Feed("person", {
  display(message) {
    display.show(message);
    if (message.phase === "imagery" && shownPhase !== "imagery") playTone();
    [isPaused, shownPhase] = [message.is_paused, message.phase];
    byId("full-screen").classList.toggle("unseen", message.phase !== "waiting");
  },
});

byId("full-screen").addEventListener("click", toggleFullScreen);
addEventListener("keydown", pressShortcut);
addEventListener("keydown", ({ key, repeat }) => key.toUpperCase() === "P" && !repeat && act(isPaused ? "resume" : "pause"));
stopOnEscape(act);
document.documentElement.lang = language ?? "en";
setText(byId("full-screen-text"), say("full_screen"));
keepAwake();
setInterval(() => feed.trouble && display.showTrouble(say("not_connected")), 500);
feed.open();
