// What the player is told about the headset and the service.

import { ask, byId, element, sentence } from "./display.js";

/** @import {BciOnline, Status} from "./bci-online.js" */

const FAULTS = { flat: "no contact", artifact: "noisy", not_finite: "no data" };
const SILENT = "The service does not answer. The game goes on when it is back.";

/**
 * Why no trial can start now, or null. A new player has no decoder, so their state stays
 * `warming_up` even when the signal is good.
 * @param {Status | null} status
 */
export function signalTrouble(status) {
  if (!status || status.state === "stopped") return SILENT;
  if (status.halted) return "The service has been halted. The game goes on when it is released.";
  const isWorn = status.state === "warming_up" && Object.keys(status.channels).length > 0;
  if (isWorn || status.state === "decoding") return null;
  return sentence(status.warning || status.detail || "waiting for the headset.");
}

/** Shows each electrode until the player goes on. @param {BciOnline} bci */
export async function checkSignal(bci) {
  const electrodes = element("ul", { className: "electrodes" });
  const finding = element("p");
  const advice =
    "Sit comfortably, with your hands in your lap. Let your jaw and shoulders go loose.";
  const answer = ask("Is the headset ready?", [advice, electrodes, finding], { go: "Go on" });
  const button = /** @type {HTMLButtonElement} */ (byId("card").querySelector("button"));

  /** @param {Status | null} status */
  function update(status) {
    const chips = Object.entries(status?.channels ?? {}).map(([name, quality]) =>
      element(
        "li",
        { className: quality },
        quality === "ok" ? `✓ ${name}` : `${name}: ${FAULTS[quality]}`,
      ),
    );
    electrodes.replaceChildren(...chips);
    const trouble = signalTrouble(status);
    finding.textContent = trouble ?? sentence(status?.warning || "the signal is good.");
    const wasDisabled = button.disabled;
    button.disabled = trouble !== null;
    if (wasDisabled && !button.disabled) button.focus();
  }

  update(bci.status);
  const stop = bci.on("status", update);
  await answer;
  stop();
}
