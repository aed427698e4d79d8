// The types of bci-online.js. docs/protocol.md says what each field of a message means.

export type State = "searching" | "warming_up" | "decoding" | "poor_signal" | "stalled" | "stopped";
export type ChannelQuality = "ok" | "not_finite" | "flat" | "artifact";
export type Advice = "practise" | "paced" | "self_paced" | "other_imagery";

interface Sent {
  v: 1;
  seq: number;
  time: number;
}

interface Windowed extends Sent {
  sample: number;
  stream_time: number;
}

export interface Prediction extends Windowed {
  topic: "prediction";
  label: string | null;
  probabilities: Record<string, number> | null;
  quality: string;
  bad_channels: string[];
  evidence: Record<string, number> | null;
  doubt: string | null;
  effort: string | null;
  move: string | null;
  bypassed: string[];
}

export interface Command extends Windowed {
  topic: "command";
  label: string;
  confidence: number;
}

export interface Decision extends Windowed {
  topic: "decision";
  id: string;
  label: string | null;
  probabilities: Record<string, number> | null;
  quality: string;
  moved: [number, number][] | null;
}

export interface Status extends Sent {
  topic: "status";
  state: State;
  detail: string;
  session: string;
  stream: string | null;
  classes: string[];
  rest: string | null;
  threshold: number | null;
  above_chance: boolean | null;
  self_paced: boolean;
  armed: boolean;
  halted: boolean;
  locks: number;
  stopped_by: string | null;
  calibration: string | null;
  calibration_hash: string | null;
  latency_ms: { p50: number; p95: number; p99: number } | null;
  declared_rate: number | null;
  delivered_rate: number | null;
  dropped_samples: number;
  channels: Record<string, ChannelQuality>;
  warning: string | null;
  bypassed: string[];
}

export interface Player extends Sent {
  topic: "player";
  session: string;
  name: string;
  classes: string[];
  trials: Record<string, number>;
  learning: boolean;
  above_chance: boolean;
  verdict: string;
  advice: Advice;
  warning: string | null;
}

export type Message = Prediction | Command | Decision | Status | Player;

/** What `on` can listen for. A null `status` means silence: stop. */
export interface Events {
  prediction: Prediction;
  command: Command;
  decision: Decision;
  status: Status | null;
  player: Player | null;
  effort: string | null;
  /** The player could not be chosen again after a restart. The client keeps trying. */
  error: BciError;
}

export interface Trial {
  seconds: number;
  /** What the player was asked for: a class, or "rest". It never sways the decision. */
  cue?: string;
  /** Keep the trial under its cue, for `learn`. */
  learn?: boolean;
  /** Decide among these only. */
  classes?: string[];
  /** End as soon as one class is this probable, and give no label if none gets there. */
  sure?: number;
  /** The class that `move` may name during the trial. */
  attempt?: string;
}

/** The part of a WebSocket that the client uses. Node's `ws` package has it too. */
export interface Socket {
  readonly readyState: number;
  send(text: string): void;
  close(): void;
  addEventListener(type: "message" | "close" | "error", listener: (event: any) => void): void;
}

export interface Options {
  /** Needed where there is no global WebSocket, as before Node 22. */
  WebSocket?: new (url: string) => Socket;
  /** Older messages are dropped. Default: 0.5. */
  maxAgeS?: number;
  /** How long to wait for a reply. Default: 10. */
  timeoutS?: number;
}

/** Every call that fails rejects with this. Its message gives the cause. */
export class BciError extends Error {
  constructor(message: string, refused?: boolean);
  /** True if the service said no. False if no answer came, so it may have obeyed. */
  readonly refused: boolean;
}

/** A client of `bci-online serve`. It connects in the background, and again after any break. */
export class BciOnline {
  /** The default address is ws://127.0.0.1:8765/ws. */
  constructor(url?: string, options?: Options);

  /** The present status. Null means silence: stop. */
  readonly status: Status | null;
  /** Who the service is listening to, which another client can change. Null in silence. */
  readonly player: Player | null;
  /** Whether that is the player whom this client chose. */
  readonly hasPlayer: boolean;
  /** The class that is being imagined now. Null unless it is fresh, decoding and armed. */
  readonly effort: string | null;
  /** An attempt's class while something should move, under the same conditions. */
  readonly move: string | null;
  /** How many messages were dropped for their age. */
  readonly stale: number;

  /** Gives a function that stops the listening. */
  on<Name extends keyof Events>(name: Name, listener: (value: Events[Name]) => void): () => void;
  /** Gives true as soon as the condition holds, or false once the time is up. */
  until(condition: () => unknown, timeoutS: number): Promise<boolean>;
  /** Waits for a status. Requests are never queued, so await this before the first. */
  connected(timeoutS?: number): Promise<void>;

  players(): Promise<string[]>;
  /** Loads a player, or makes one with these classes. Default: left and right. */
  choosePlayer(name: string, classes?: string[]): Promise<Player>;
  /** Begins a trial now, and gives its decision. */
  startTrial(trial: Trial): Promise<Decision>;
  /** Takes back the last trial that was kept. */
  discard(): Promise<void>;
  /** Starts to learn from the kept trials. `player.learning` is true until the verdict is in. */
  learn(): Promise<void>;

  /** Lets commands flow: for these seconds, or without them until `disarm`. */
  arm(seconds?: number): Promise<void>;
  /** Prolongs a lease. It is refused once anything has disarmed the service. */
  renew(seconds?: number): Promise<void>;
  disarm(): Promise<void>;
  /** Disarms, ends any trial, and refuses to arm until a `release` with the same lock. */
  halt(lock?: string): Promise<void>;
  release(lock?: string): Promise<void>;
  /** Keeps this text in the recording. */
  marker(text: string): Promise<void>;

  /** Disconnects for good. It does not disarm: a lease does that, even after a crash. */
  close(): void;
}
