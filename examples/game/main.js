// Lantern River starts here: it connects, asks who is playing, and checks the signal.

import { BciError, BciOnline } from "./bci-online.js";
import { byId, element, sentence, showCard } from "./display.js";
import { SYNTHETIC_STREAM } from "./helm.js";
import { Journey } from "./journey.js";
import { River } from "./river.js";
import { checkSignal } from "./signal.js";

// `demo --game` makes this player, who has been through the lessons.
const PRACTISED_PLAYER = "Robin";
const OTHER_CLASSES = ["hands", "feet"];
const POLL_S = 5;

const bci = new BciOnline(`ws://${location.host}/ws`);
const river = new River(/** @type {HTMLCanvasElement} */ (byId("river")));

bci.on("status", (status) => {
  if (status?.stream) byId("synthetic").hidden = status.stream !== SYNTHETIC_STREAM;
});

/**
 * @param {string[]} known
 * @param {string} refusal Why the last name could not be used.
 * @returns {Promise<string>}
 */
function askForName(known, refusal) {
  return new Promise((resolve) => {
    const input = element("input", {
      placeholder: "Your name",
      ariaLabel: "Your name",
      required: true,
    });
    const form = element(
      "form",
      { className: "choices" },
      input,
      element("button", { className: "first" }, "Begin"),
    );
    form.onsubmit = (event) => {
      event.preventDefault();
      resolve(input.value.trim());
    };
    const buttons = known.map((name) => element("button", { onclick: () => resolve(name) }, name));
    const shortcut = `${PRACTISED_PLAYER} has had the lessons. Choose ${PRACTISED_PLAYER} to steer at once, with the arrow keys.`;
    const hasShortcut = !byId("synthetic").hidden && known.includes(PRACTISED_PLAYER);
    showCard("Lantern River", [
      "The lighthouse has gone dark. Carry a flame down the river to light it, in a paper boat that you steer by imagining movement.",
      element("p", { className: "aside", hidden: !hasShortcut }, shortcut),
      element("p", { className: "refusal", role: "alert", hidden: !refusal }, refusal),
      form,
      element("div", { className: "choices", hidden: !known.length }, ...buttons),
    ]);
  });
}

/** @param {string} [otherImageryFor] A player's classes are fixed, so new ones need a new name. */
async function choosePlayer(otherImageryFor) {
  let refusal = "";
  for (let earlier = otherImageryFor; ; earlier = undefined) {
    while (!bci.status) {
      showCard("Lantern River", ["Waiting for the service. Start it with “bci-online serve”."]);
      await bci.until(() => bci.status, POLL_S);
    }
    try {
      await bci.until(() => bci.status?.stream, 1);
      const player = earlier
        ? await bci.choosePlayer(`${earlier} (feet)`, OTHER_CLASSES)
        : await bci.choosePlayer(await askForName(await bci.players(), refusal));
      if (player.classes.length === 2) return player;
      refusal = `This game needs two movements, and ${player.name} has ${player.classes.length}. Give another name.`;
    } catch (error) {
      if (!(error instanceof BciError)) throw error;
      refusal = sentence(error.message);
    }
  }
}

for (let otherImageryFor; ;) {
  river.show({ nearness: 0, skyLanterns: 0 });
  const player = await choosePlayer(otherImageryFor);
  await checkSignal(bci);
  const next = await new Journey(bci, river, player).travel();
  otherImageryFor = next === "other_imagery" ? player.name : undefined;
}
