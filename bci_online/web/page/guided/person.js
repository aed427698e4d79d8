// The person's own window.

import { byId, pressShortcut, toggleFullScreen } from "../dom.js";
import { act, Feed, stopOnEscape } from "./link.js";
import { Display } from "./display.js";

const display = new Display(byId("display"));
let isPaused = false;
const feed = new Feed("person", {
  display(message) {
    display.show(message);
    isPaused = message.is_paused;
    byId("full-screen").classList.toggle("unseen", message.phase !== "waiting");
  },
});

byId("full-screen").addEventListener("click", toggleFullScreen);
addEventListener("keydown", pressShortcut);
addEventListener("keydown", ({ key, repeat }) => key.toUpperCase() === "P" && !repeat && act(isPaused ? "resume" : "pause"));
stopOnEscape(act);
setInterval(() => feed.trouble && display.showTrouble("Not connected"), 500);
feed.open();
