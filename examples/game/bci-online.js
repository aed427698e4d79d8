// A client of `bci-online serve`, for browsers and Node. bci-online.d.ts describes each call.

/** @import * as Types from "./bci-online.js" */

const DEFAULT_URL = "ws://127.0.0.1:8765/ws";
const OPEN = 1;
const SILENCE_S = 1.5; // the protocol promises a status every second
const DEAD_SOCKET_S = 5; // a broken tunnel closes no socket, so a silent one is replaced
const RECONNECT_S = 0.25;
const TICK_S = 0.1;
const OVERDUE_S = 3; // the service ends a trial by the clock if its samples do not come
const DRIFT = 1e-3; // seconds a second; quartz clocks drift ten times less
const STEADY_S = 0.25; // a backlog that is draining or growing changes its lag by more
const CLOCK_STEP_S = 5; // a lag that holds steady this long is a clock that was set back

const nowS = () => performance.now() / 1000;

/** The service ignores the case of a name. @param {string} name */
const folded = (name) => name.toLowerCase().toUpperCase().toLowerCase().normalize("NFKC");

/** @implements {Types.BciError} */
export class BciError extends Error {
  /** @param {string} message */
  constructor(message, refused = false) {
    super(message);
    this.name = "BciError";
    this.refused = refused;
  }
}

/** The two clocks may differ, so the quickest message so far is the measure of no delay. */
class SenderClock {
  #offsetS = Infinity;
  #heard = 0;
  #steadyOffsetS = Infinity;
  #steadySince = 0;

  /**
   * When a message left, on the clock of `arrived`.
   * @param {number} sent
   * @param {number} arrived
   */
  localTime(sent, arrived) {
    const offsetS = arrived - sent;
    if (Math.abs(offsetS - this.#steadyOffsetS) > STEADY_S) {
      this.#steadyOffsetS = offsetS;
      this.#steadySince = arrived;
    }
    this.#offsetS = Math.min(offsetS, this.#offsetS + DRIFT * (arrived - this.#heard));
    this.#heard = arrived;
    if (arrived - this.#steadySince >= CLOCK_STEP_S && offsetS - this.#offsetS > STEADY_S) {
      this.#offsetS = offsetS;
    }
    return sent + this.#offsetS;
  }
}

/** @implements {Types.BciOnline} */
export class BciOnline {
  stale = 0;

  #url;
  #WebSocket;
  #maxAgeS;
  #timeoutS;
  #ticker;
  #clock = new SenderClock();
  /** @type {Types.Socket | null} */
  #socket = null;
  #socketActiveAt = 0;
  #isClosed = false;

  /** @type {{message: Types.Status, sent: number} | null} */
  #status = null;
  /** @type {{message: Types.Prediction, sent: number} | null} */
  #prediction = null;
  /** @type {Types.Player | null} */
  #player = null;
  /** @type {{name: string, classes?: string[], session?: string} | null} */
  #chosen = null;
  #choicesUnderWay = 0;

  // Every client hears every decision, so each has a prefix of its own for its trials' ids.
  #prefix = Math.random().toString(36).slice(2);
  #count = 0;
  /** @type {Map<string, (outcome: any) => void>} Replies by `ref`, and decisions by `id`. */
  #awaited = new Map();
  /** @type {Set<() => void>} */
  #conditions = new Set();
  /** @type {Set<{name: string, listener: (value: any) => void}>} */
  #listeners = new Set();
  /** @type {Record<string, unknown>} */
  #announced = { status: null, player: null, effort: null };

  /** @param {Types.Options} options */
  constructor(url = DEFAULT_URL, options = {}) {
    this.#url = url;
    this.#WebSocket = options.WebSocket ?? globalThis.WebSocket;
    this.#maxAgeS = options.maxAgeS ?? 0.5;
    this.#timeoutS = options.timeoutS ?? 10;
    if (!this.#WebSocket) {
      throw new BciError("there is no global WebSocket. Use Node 22, or pass {WebSocket}.");
    }
    this.#connect();
    this.#ticker = setInterval(() => this.#tick(), 1000 * TICK_S);
  }

  get status() {
    return this.#status && nowS() - this.#status.sent <= SILENCE_S ? this.#status.message : null;
  }

  get player() {
    return this.status && this.#player;
  }

  get hasPlayer() {
    const { player } = this;
    return Boolean(player && this.#chosen && folded(player.name) === folded(this.#chosen.name));
  }

  get effort() {
    return this.#steering()?.effort ?? null;
  }

  get move() {
    return this.#steering()?.move ?? null;
  }

  /** @type {Types.BciOnline["on"]} */
  on(name, listener) {
    const entry = { name, listener };
    this.#listeners.add(entry);
    return () => void this.#listeners.delete(entry);
  }

  /** @type {Types.BciOnline["until"]} */
  until(condition, timeoutS) {
    const deadline = nowS() + timeoutS;
    return new Promise((resolve, reject) => {
      const check = () => {
        try {
          const holds = Boolean(condition());
          if (!holds && nowS() < deadline && !this.#isClosed) return;
          resolve(holds);
        } catch (error) {
          reject(error);
        }
        this.#conditions.delete(check);
      };
      this.#conditions.add(check);
      check();
    });
  }

  async connected(timeoutS = this.#timeoutS) {
    if (!(await this.until(() => this.status, timeoutS))) throw this.#unreachable();
  }

  /** @type {Types.BciOnline["players"]} */
  async players() {
    return (await this.#ask("players")).players;
  }

  /** @type {Types.BciOnline["choosePlayer"]} */
  async choosePlayer(name, classes) {
    this.#choicesUnderWay += 1;
    try {
      await this.#ask("player", { name, classes });
      this.#chosen = { name, classes, session: this.#status?.message.session };
    } finally {
      this.#choicesUnderWay -= 1;
    }
    await this.until(() => this.hasPlayer, this.#timeoutS);
    if (!this.hasPlayer || !this.#player) throw new BciError(`${name} was never announced.`);
    return this.#player;
  }

  /** @type {Types.BciOnline["startTrial"]} */
  async startTrial(trial) {
    const id = this.#newId();
    const [, decision] = await Promise.all([
      this.#ask("trial", { ...trial, id, player: this.#chosen?.name }).catch((error) => {
        this.#awaited.get(id)?.(error);
      }),
      this.#await(id, trial.seconds + OVERDUE_S, "the trial's decision did not come."),
    ]);
    return decision;
  }

  async discard() {
    await this.#ask("discard", { player: this.#chosen?.name });
  }

  async learn() {
    await this.#ask("learn", { player: this.#chosen?.name });
  }

  /** @param {number} [seconds] */
  async arm(seconds) {
    await this.#ask("arm", { seconds });
  }

  /** @param {number} [seconds] */
  async renew(seconds) {
    await this.#ask("arm", { seconds, renew: true });
  }

  async disarm() {
    await this.#ask("disarm");
  }

  /** @param {string} [lock] */
  async halt(lock) {
    await this.#ask("halt", { lock });
  }

  /** @param {string} [lock] */
  async release(lock) {
    await this.#ask("release", { lock });
  }

  /** @param {string} text */
  async marker(text) {
    await this.#ask("marker", { text });
  }

  close() {
    this.#isClosed = true;
    clearInterval(this.#ticker);
    this.#disconnect();
  }

  #connect() {
    const socket = new this.#WebSocket(this.#url);
    this.#socket = socket;
    this.#socketActiveAt = nowS();
    const end = () => socket === this.#socket && this.#disconnect();
    socket.addEventListener("close", end);
    socket.addEventListener("error", end);
    socket.addEventListener("message", ({ data }) => socket === this.#socket && this.#hear(data));
  }

  #disconnect() {
    const socket = this.#socket;
    this.#socket = this.#status = this.#prediction = this.#player = null;
    this.#socketActiveAt = nowS();
    socket?.close();
    for (const settle of this.#awaited.values()) {
      settle(new BciError("the connection to the service has ended."));
    }
    this.#announceChanges();
  }

  #tick() {
    const idleS = nowS() - this.#socketActiveAt;
    if (this.#socket && idleS > DEAD_SOCKET_S) this.#disconnect();
    else if (!this.#socket && idleS > RECONNECT_S) this.#connect();
    this.#announceChanges();
  }

  /** @param {unknown} data */
  #hear(data) {
    this.#socketActiveAt = nowS();
    let message;
    try {
      message = JSON.parse(String(data));
    } catch {
      return; // some other program holds the port, so the status stays null
    }
    if (message?.ref) this.#awaited.get(message.ref)?.(message);
    else if (message?.v === 1 && Number.isFinite(message.time)) this.#take(message);
    this.#announceChanges();
  }

  /** @param {Types.Message} message */
  #take(message) {
    if (message.topic === "player") {
      this.#player = message; // it holds until the next, however old it is
      return;
    }
    const sent = this.#clock.localTime(message.time, nowS());
    if (message.topic === "status") {
      this.#status = { message, sent };
      this.#chooseAgain(message.session);
    } else if (nowS() - sent > this.#maxAgeS) {
      this.stale += 1;
      if (message.topic === "decision") {
        this.#awaited.get(message.id)?.(new BciError("the trial's decision came too late."));
      }
    } else if (message.topic === "prediction") {
      this.#prediction = { message, sent };
      this.#emit("prediction", message);
    } else if (message.topic === "decision") {
      this.#awaited.get(message.id)?.(message);
      this.#emit("decision", message);
    } else if (message.topic === "command" && this.#mayAct()) {
      this.#emit("command", message);
    }
  }

  /**
   * A restarted service has nobody chosen. After a mere break in the connection it still has,
   * and choosing again could take the headset from another client's player.
   * @param {string} session
   */
  #chooseAgain(session) {
    const chosen = this.#chosen;
    if (chosen && chosen.session !== session && !this.#choicesUnderWay) {
      this.choosePlayer(chosen.name, chosen.classes).catch((error) => this.#emit("error", error));
    }
  }

  #mayAct() {
    const { status } = this;
    return status?.state === "decoding" && status.armed && (!this.#chosen || this.hasPlayer);
  }

  #steering() {
    const latest = this.#prediction;
    // A message may be as old as maxAgeS on arrival, and the next is due a hop later.
    const isFresh = latest && nowS() - latest.sent <= Math.min(2 * this.#maxAgeS, SILENCE_S);
    return isFresh && this.#mayAct() ? latest.message : null;
  }

  #announceChanges() {
    for (const name of /** @type {const} */ (["status", "player", "effort"])) {
      const value = this[name];
      if (value !== this.#announced[name]) {
        this.#announced[name] = value;
        this.#emit(name, value);
      }
    }
    for (const check of this.#conditions) check();
  }

  /**
   * @param {keyof Types.Events} event
   * @param {unknown} value
   */
  #emit(event, value) {
    for (const { name, listener } of [...this.#listeners]) {
      try {
        if (name === event) listener(value);
      } catch (error) {
        // It is thrown again apart, so that one listener's fault keeps no other from a stop.
        queueMicrotask(() => {
          throw error;
        });
      }
    }
  }

  /**
   * @param {string} request
   * @param {object} fields
   */
  async #ask(request, fields = {}) {
    if (this.#socket?.readyState !== OPEN) throw this.#unreachable();
    const ref = this.#newId();
    this.#socket.send(JSON.stringify({ ...fields, request, ref }));
    const reply = await this.#await(ref, this.#timeoutS, `no reply to the ${request} request.`);
    if (!reply.ok) throw new BciError(reply.error, true);
    return reply;
  }

  /**
   * @param {string} id
   * @param {number} timeoutS
   * @param {string} ifLate
   * @returns {Promise<any>}
   */
  #await(id, timeoutS, ifLate) {
    return new Promise((resolve, reject) => {
      /** @param {unknown} outcome */
      const settle = (outcome) => {
        clearTimeout(timer);
        this.#awaited.delete(id);
        (outcome instanceof Error ? reject : resolve)(outcome);
      };
      const timer = setTimeout(() => settle(new BciError(ifLate)), 1000 * timeoutS);
      this.#awaited.set(id, settle);
    });
  }

  #newId() {
    this.#count += 1;
    return `${this.#prefix}-${this.#count}`;
  }

  #unreachable() {
    return new BciError(`no service answers at ${this.#url}. Start \`bci-online serve\`.`);
  }
}
