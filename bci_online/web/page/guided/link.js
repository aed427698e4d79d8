// Talking to the session. Its token follows the "#" of the address, which a browser never sends.

import { secondsNow } from "../dom.js";

const RECONNECT_MS = 1000;
const SILENCE_S = 3; // every feed but the signal's speaks twice a second

export const token = location.hash.slice(1);
export const withToken = (path) => `/session/${path}?token=${encodeURIComponent(token)}`;

addEventListener("hashchange", () => location.reload()); // the address of a new session was pasted

/** Gives why the action was refused, or null. */
export async function act(action, fields = {}) {
  try {
    const response = await fetch(withToken("act"), { method: "POST", body: JSON.stringify({ action, ...fields }) });
    return response.ok ? (await response.json()).error ?? null : await response.text();
  } catch {
    return "The session does not answer.";
  }
}

export class Feed {
  #socket = null;
  #heardAt = secondsNow();
  #isRefused = false;

  /** `handlers` has a function for each topic. */
  constructor(role, handlers) {
    [this.role, this.handlers] = [role, handlers];
    addEventListener("pagehide", () => this.#socket?.close()); // a page kept for "back" counts as closed
  }

  open() {
    if (this.#socket) return;
    const socket = this.#socket = new WebSocket(`ws://${location.host}${withToken(`feed/${this.role}`)}`);
    socket.onmessage = ({ data }) => {
      const message = JSON.parse(data);
      [this.#heardAt, this.#isRefused] = [secondsNow(), false];
      this.handlers[message.topic](message);
    };
    socket.onclose = async () => {
      if (this.#socket !== socket) return;
      this.#isRefused = await fetch(withToken("check")).then(({ status }) => status === 403, () => false);
      setTimeout(() => this.#socket === socket && (this.close(), this.open()), RECONNECT_MS);
    };
  }

  close() {
    const socket = this.#socket;
    this.#socket = null;
    socket?.close();
  }

  /** Why nothing on the page is live, or null. */
  get trouble() {
    if (this.#isRefused) return "This address lacks the session's token. Open the whole address that its terminal printed.";
    return secondsNow() - this.#heardAt > SILENCE_S ? "The session does not answer, so nothing here is live. See its terminal." : null;
  }
}
