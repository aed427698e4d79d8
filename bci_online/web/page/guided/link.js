// Talking to the session. Its token follows the "#" of the address, which a browser never sends.

import { secondsNow, sendingTimes } from "../dom.js";

const RECONNECT_MS = 1000;
const SILENCE_S = 3; // every feed but the signal's speaks twice a second

export const token = location.hash.slice(1);
export const withToken = (path) => `/session/${path}?token=${encodeURIComponent(token)}`;

addEventListener("hashchange", () => location.reload()); // the address of a new session was pasted

let arming = null; // the latest request to arm, while it is on its way

/** Gives { error } if the action was refused, and else perhaps what it `said`. */
export async function act(action, fields = {}) {
  if (action === "disarm") arming?.then(() => post(action, fields)); // two requests can pass each other
  const reply = post(action, fields);
  if (action === "arm") arming = reply;
  await reply;
  if (arming === reply) arming = null;
  return reply;
}

async function post(action, fields) {
  try {
    const response = await fetch(withToken("act"), { method: "POST", body: JSON.stringify({ action, ...fields }) });
    return response.ok ? await response.json() : { error: await response.text() };
  } catch {
    return { error: "The session does not answer." };
  }
}

/** Whatever the page shows. In full screen, the browser keeps Esc for leaving that. */
export function stopOnEscape(send) {
  addEventListener("keydown", ({ key }) => key === "Escape" && send("disarm"), true);
  document.addEventListener("fullscreenchange", () => document.fullscreenElement || send("disarm"));
}

export class Feed {
  #socket = null;
  #heardAt = secondsNow();
  #isRefused = false;
  #sentAt = new Map(); // by topic, on the socket that is open now

  /** `handlers` has a function for each topic. */
  constructor(role, handlers) {
    [this.role, this.handlers] = [role, handlers];
    addEventListener("pagehide", () => this.#socket?.close()); // a page kept for "back" counts as closed
  }

  open() {
    if (this.#socket) return;
    const socket = this.#socket = new WebSocket(`ws://${location.host}${withToken(`feed/${this.role}`)}`);
    const sentAt = sendingTimes();
    socket.onmessage = ({ data }) => {
      const message = JSON.parse(data);
      [this.#heardAt, this.#isRefused] = [sentAt(message), false];
      this.#sentAt.set(message.topic, this.#heardAt);
      if (this.isLive(message.topic)) this.handlers[message.topic](message);
    };
    socket.onclose = async () => {
      if (this.#socket !== socket) return;
      this.#sentAt.clear();
      this.#isRefused = await fetch(withToken("check")).then(({ status }) => status === 403, () => false);
      setTimeout(() => this.#socket === socket && (this.close(), this.open()), RECONNECT_MS);
    };
  }

  close() {
    const socket = this.#socket;
    this.#socket = null;
    socket?.close();
  }

  /** Whether the latest message of this topic still speaks of the present. */
  isLive(topic) {
    return secondsNow() - (this.#sentAt.get(topic) ?? -Infinity) <= SILENCE_S;
  }

  /** Why nothing on the page is live, or null. */
  get trouble() {
    if (this.#isRefused) return "This address lacks the session's token. Open the whole address that its terminal printed.";
    return secondsNow() - this.#heardAt > SILENCE_S ? "The session does not answer, so nothing here is live. See its terminal." : null;
  }
}
