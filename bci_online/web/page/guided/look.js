// This person's words, pictures and tone. Nothing that they see is worded anywhere else.

import { withToken } from "./link.js";

const TONE = { hz: 660, seconds: 0.15, gain: 0.2 };
// Without the token, as once the session has ended, only the words of before the reload are known.
const LAST_WORDS = JSON.parse(sessionStorage.getItem("words")) ?? { names: {}, not_connected: "Not connected", full_screen: "Full screen" };
const UNKNOWN = { words: LAST_WORDS, pictures: [], tone: false };

const look = await fetch(withToken("look")).then((reply) => (reply.ok ? reply.json() : UNKNOWN), () => UNKNOWN);
sessionStorage.setItem("words", JSON.stringify(look.words));
let sound = null;

export const { language } = look.words;

export const say = (key, values = {}) => (look.words[key] ?? "").replace(/\{(\w+)\}/g, (_, name) => values[name]);

export const nameOf = (name) => (Object.hasOwn(look.words.names, name) ? look.words.names[name] : name);

export const pictureOf = (name) => (look.pictures.includes(name) ? `${withToken("picture")}&class=${encodeURIComponent(name)}` : null);

/** A browser stays silent until its window has had a click or a key. */
export function playTone() {
  if (!look.tone) return;
  sound ??= new AudioContext();
  sound.resume();
  if (!navigator.userActivation?.hasBeenActive && sound.state !== "running") return; // or it would sound late
  const tone = new OscillatorNode(sound, { frequency: TONE.hz });
  tone.connect(new GainNode(sound, { gain: TONE.gain })).connect(sound.destination);
  tone.start();
  tone.stop(sound.currentTime + TONE.seconds);
}
