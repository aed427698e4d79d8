// How each class looks and steers, the same in every view.

// Distinct under the common kinds of colour blindness; a name or an arrow always goes with them.
const COLOURS = ["#63b8ff", "#ffa654", "#e39be0", "#c4e06b", "#7fe0e6", "#f2e394"];
const REST_COLOUR = "#9babbc";
const DIRECTIONS = [
  { words: /\bleft/, name: "left", arrow: "←", x: -1, y: 0 },
  { words: /\bright/, name: "right", arrow: "→", x: 1, y: 0 },
  { words: /\b(up|upwards?|forwards?|tongue|fists|hands)\b/, name: "up", arrow: "↑", x: 0, y: -1 },
  { words: /\b(down|downwards?|back|backwards?|feet|foot)\b/, name: "down", arrow: "↓", x: 0, y: 1 },
];

/**
 * A map from name to { name, colour, title, direction, steers }, with rest last. A class has a
 * `direction`, and so an arrow, only if its name tells one; the others each have a `shape`.
 * `steers` is its move in the game.
 */
export function describeClasses(names, rest) {
  const commands = names.filter((name) => name !== rest);
  const directions = namedDirections(commands);
  const free = freeDirections([...directions.values()], commands.length);
  const classes = new Map();
  commands.forEach((name, index) => {
    const direction = directions.get(name);
    const title = direction ? `${direction.arrow} ${name}` : name;
    const steers = direction ?? free.shift();
    const shape = commands.filter((each) => !directions.has(each)).indexOf(name);
    classes.set(name, { name, title, direction, steers, shape, colour: COLOURS[index % COLOURS.length] });
  });
  if (names.includes(rest)) {
    classes.set(rest, { name: rest, title: rest, colour: REST_COLOUR, isRest: true });
  }
  return classes;
}

function namedDirections(names) {
  const inWords = (name) => name.replace(/([a-z])([A-Z])/g, "$1 $2").replace(/[_\d]/g, " ").toLowerCase();
  const named = new Map();
  for (const direction of DIRECTIONS) {
    const name = [...names].sort().find((each) => !named.has(each) && direction.words.test(inWords(each)));
    if (name !== undefined) named.set(name, direction);
  }
  return named;
}

/** Up and down come first, since a name that we cannot read may mean the other side. */
function freeDirections(taken, classCount) {
  const [left, right, up, down] = DIRECTIONS;
  return (classCount === 1 ? [right] : [up, down, left, right]).filter((each) => !taken.includes(each));
}

export function coloured(node, look) {
  node.style.color = look?.colour ?? "";
  return node;
}
