// The person's own window.

import { byId, pressShortcut, toggleFullScreen } from "../dom.js";
import { Feed } from "./link.js";
import { Stage } from "./stage.js";

const stage = new Stage(byId("stage"));
const feed = new Feed("person", {
  stage(message) {
    stage.show(message);
    byId("full-screen").classList.toggle("unseen", message.phase !== "waiting");
  },
  prediction: (prediction) => stage.addPrediction(prediction),
});

byId("full-screen").addEventListener("click", toggleFullScreen);
addEventListener("keydown", pressShortcut);
setInterval(() => feed.trouble && stage.showTrouble("Not connected"), 500);
feed.open();
