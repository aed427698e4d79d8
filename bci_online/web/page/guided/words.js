// Figures and messages as the page words them.

export const percent = (share) => `${Math.round(100 * share)}%`;

/** Messages from the session begin in lower case, as they would after "error:". */
export const sentence = (text) => (text ? text[0].toUpperCase() + text.slice(1) : "");

export const counted = (count, noun) => `${count} ${noun}${count === 1 ? "" : "s"}`;

export function duration(seconds) {
  if (seconds === 60) return "a minute";
  return seconds < 90 ? `${Math.round(seconds)} seconds` : `about ${Math.round(seconds / 60)} minutes`;
}

/** A trial's result, for the eye and in full. */
export function mark({ cue, decoded }) {
  if (decoded === null) return { kind: "none", symbol: "–", words: "No result" };
  return decoded === cue
    ? { kind: "right", symbol: "✓", words: `Decoded as ${decoded}` }
    : { kind: "wrong", symbol: "✕", words: `Decoded as ${decoded}` };
}

/** Calls `build` only when `key` has changed, so that focus and a screen reader's place are kept. */
export function whenChanged(build) {
  let shown;
  return (...key) => {
    const text = JSON.stringify(key);
    if (text === shown) return;
    shown = text;
    build(...key);
  };
}
