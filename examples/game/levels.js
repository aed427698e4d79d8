// The river's five reaches, and the rules of a voyage. Nothing here draws, or talks to the service.

/** @typedef {0 | 1} Side Left or right, which is also the index of the class that steers there. */
/** @typedef {{title: string, story: string, eachSide: number, rests: number}} Lesson */
/** @typedef {{title: string, story: string, rows: string[], needed: number}} Voyage */

export const REST = "rest";
export const LANTERN = "o";
export const WHIRLPOOL = "x";

/**
 * The counts are totals since the player began, so a lesson resumes from what the service has kept.
 * It needs 20 movements before it advises any play.
 * @type {Lesson[]}
 */
export const LESSONS = [
  {
    title: "The Spring",
    story: "The current steers for now, while the boat learns to tell your two turns apart.",
    eachSide: 5,
    rests: 0,
  },
  {
    title: "The Willows",
    story: "The boat must also know you at rest. When the circle says “rest”, imagine nothing.",
    eachSide: 11,
    rests: 5,
  },
];

/**
 * Each row lists the forks that the boat can reach in that many turns, from left to right.
 * @type {Voyage[]}
 */
export const VOYAGES = [
  {
    title: "The Reed Beds",
    story: "Lanterns have drifted in among the islands. Pick a way that passes them.",
    rows: ["o.", ".o.", "o.o.", "...oo", "o...o."],
    needed: 3,
  },
  {
    title: "The Whirlpools",
    story: "A whirlpool swallows one of your lanterns. The nearest light is not always the best.",
    rows: ["o.", "x.o", "o.xo", ".oxo.", "o.xo.x", ".o.xo.o"],
    needed: 3,
  },
  {
    title: "The Harbour Mouth",
    story: "You can smell the sea. Gather enough light here, and the lighthouse will burn again.",
    rows: [".o", "o.x", "xo..", ".xo.o", "o.ox..", ".x.o.xo", "o.x.o..o"],
    needed: 4,
  },
];

/**
 * One cue for each trial that the lesson still lacks.
 * @param {Lesson} lesson
 * @param {string[]} classes
 * @param {Record<string, number>} kept
 */
export function cuesLeft(lesson, classes, kept) {
  /** @type {(cue: string, wanted: number) => string[]} */
  const lacking = (cue, wanted) => Array(Math.max(0, wanted - (kept[cue] ?? 0))).fill(cue);
  return [
    ...classes.flatMap((cue) => lacking(cue, lesson.eachSide)),
    ...lacking(REST, lesson.rests),
  ];
}

/**
 * How many lanterns the boat holds after it meets this.
 * @param {number} lanterns
 * @param {string} thing
 */
export function afterMeeting(lanterns, thing) {
  return Math.max(0, lanterns + Number(thing === LANTERN) - Number(thing === WHIRLPOOL));
}

/**
 * The turns that end with the most lanterns.
 * @param {string[]} rows
 * @returns {{lanterns: number, turns: Side[]}}
 */
export function bestRoute(rows, fork = 0, lanterns = 0) {
  if (!rows.length) return { lanterns, turns: [] };
  const [left, right] = /** @type {Side[]} */ ([0, 1]).map((side) => {
    const held = afterMeeting(lanterns, rows[0][fork + side]);
    const onward = bestRoute(rows.slice(1), fork + side, held);
    return { lanterns: onward.lanterns, turns: [side, ...onward.turns] };
  });
  return right.lanterns > left.lanterns ? right : left;
}
