// The person's own window.

import { byId, pressShortcut, toggleFullScreen } from "../dom.js";
import { Feed } from "./link.js";
import { Display } from "./display.js";

const display = new Display(byId("display"));
const feed = new Feed("person", {
  display(message) {
    display.show(message);
    byId("full-screen").classList.toggle("unseen", message.phase !== "waiting");
  },
  prediction: (prediction) => display.addPrediction(prediction),
});

byId("full-screen").addEventListener("click", toggleFullScreen);
addEventListener("keydown", pressShortcut);
setInterval(() => feed.trouble && display.showTrouble("Not connected"), 500);
feed.open();
