// Electrode quality on a head seen from above. Channels with no position are listed beneath it.

import { html, svg } from "./dom.js";

const HEAD_RADIUS = 100;
const LARGEST_RADIUS = 11;
const SMALLEST_LABELLED_RADIUS = 5;
export const QUALITIES = {
  ok: { symbol: "●", words: "Good", shape: (r) => svg("circle", { r }) },
  artifact: { symbol: "◆", words: "Noisy", shape: (r) => polygon(1.4 * r, 4, 0) },
  flat: { symbol: "■", words: "Flat", shape: (r) => polygon(1.4 * r, 4, 0.5) },
  not_finite: { symbol: "▲", words: "No data", shape: (r) => polygon(1.6 * r, 3, 0) },
};

export class HeadMap {
  #shown = null;

  constructor(root) {
    this.root = root;
  }

  /** `electrodes` is a list of { name, quality, position }, where position may be null. */
  show(electrodes) {
    const key = JSON.stringify(electrodes);
    if (key === this.#shown) return;
    this.#shown = key;
    const placed = electrodes.filter(({ position }) => position);
    const unplaced = electrodes.filter(({ position }) => !position);
    const radius = markerRadius(placed);
    const map = svg("svg", { viewBox: "-114 -116 228 228", role: "img", "aria-label": "Head map" },
      ...outline(), ...placed.map((electrode) => marker(electrode, radius)));
    map.toggleAttribute("hidden", placed.length === 0 && unplaced.length > 0);
    this.root.replaceChildren(
      map,
      html("ul", { class: "unplaced" }, ...unplaced.map(({ name, quality }) =>
        html("li", { "data-quality": quality }, `${QUALITIES[quality].symbol} ${name}`))),
      html("ul", { class: "faults" }, ...summary(electrodes)),
    );
  }
}

function outline() {
  return [
    svg("path", { class: "outline", d: "M-13 -98 L0 -114 L13 -98" }),
    ...[-1, 1].map((side) => svg("ellipse", { class: "outline", cx: side * 101, rx: 8, ry: 19 })),
    svg("circle", { class: "outline", r: HEAD_RADIUS }),
    svg("circle", { class: "guide", r: 0.8 * HEAD_RADIUS }),
    svg("path", { class: "guide", d: "M-100 0 H100 M0 -100 V100" }),
  ];
}

/** As large as the closest pair of electrodes allows. */
function markerRadius(placed) {
  const gaps = placed.flatMap(({ position: [x, y] }, index) =>
    placed.slice(index + 1).map(({ position }) => Math.hypot(position[0] - x, position[1] - y)));
  return gaps.reduce((radius, gap) => Math.max(3, Math.min(radius, 0.5 * gap * HEAD_RADIUS)), LARGEST_RADIUS);
}

function marker({ name, quality, position: [x, y] }, radius) {
  const { shape, words } = QUALITIES[quality];
  const node = svg("g", { "data-quality": quality, transform: `translate(${x * HEAD_RADIUS} ${-y * HEAD_RADIUS})` },
    svg("title", {}, `${name}: ${words}`), shape(radius));
  if (radius >= SMALLEST_LABELLED_RADIUS) {
    node.append(svg("text", { "font-size": (2.5 * radius) / Math.max(3, name.length) }, name));
  }
  return node;
}

function polygon(radius, sides, turn) {
  const corners = Array.from({ length: sides }, (_, index) => {
    const angle = (2 * Math.PI * (index + turn)) / sides;
    return `${radius * Math.sin(angle)},${-radius * Math.cos(angle)}`;
  });
  return svg("polygon", { points: corners.join(" ") });
}

function summary(electrodes) {
  return Object.entries(QUALITIES).flatMap(([quality, { symbol, words }]) => {
    const names = electrodes.filter((each) => each.quality === quality).map((each) => each.name);
    const which = quality === "ok" ? `${names.length} of ${electrodes.length}` : names.join(", ");
    return names.length ? [html("li", { "data-quality": quality }, `${symbol} ${words}: ${which}`)] : [];
  });
}
