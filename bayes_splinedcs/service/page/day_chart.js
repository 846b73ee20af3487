// The chart of one symbol's day: its volume, its forecast band and its usual day.

import { amount, brief } from "./wording.js";

const SVG = "http://www.w3.org/2000/svg";
const FRAME = { left: 44, right: 476, top: 10, bottom: 218 }; // within the chart's viewBox
const MOST_LEVELS = 5;
const MOST_TIMES = 7;
const ROOM_FOR_TIME = 30;

function shape(tag, attributes, text = "") {
  const node = document.createElementNS(SVG, tag);
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  node.textContent = text;
  return node;
}

function roundLevels(highest) {
  const unit = 10 ** Math.floor(Math.log10(highest / 2));
  const step = unit * [1, 2, 5, 10].find((factor) => highest / (unit * factor) <= MOST_LEVELS);
  return Array.from({ length: Math.floor(highest / step) + 1 }, (_, n) => n * step);
}

export function shapesOfDay(day) {
  const { left, right, top, bottom } = FRAME;
  const highest = Math.max(...day.volume, ...day.upper, ...day.usual) || 1;
  const width = (right - left) / day.times.length;
  const x = (bin) => left + width * bin;
  const y = (volume) => bottom - ((bottom - top) * (volume ?? 0)) / highest;
  const steps = (values) => values.flatMap((v, n) => [`${x(n)},${y(v)}`, `${x(n + 1)},${y(v)}`]);

  const shapes = roundLevels(highest).flatMap((level) => [
    shape("line", { x1: left, x2: right, y1: y(level), y2: y(level) }),
    shape("text", { x: left - 4, y: y(level) + 4, "text-anchor": "end" }, brief(level)),
  ]);
  const outline = [...steps(day.upper), ...steps(day.lower).reverse()];
  shapes.push(shape("path", { class: "band", d: `M${outline.join("L")}Z` }));
  day.volume.forEach((volume, n) => {
    if (n % Math.ceil(day.times.length / MOST_TIMES) === 0 && x(n) < right - ROOM_FOR_TIME) {
      shapes.push(shape("text", { x: x(n), y: bottom + 16 }, day.times[n]));
    }
    if (volume === null) return;
    const box = { x: x(n + 0.25), y: y(volume), width: width / 2, height: bottom - y(volume) };
    const bar = shape("rect", { class: "volume", ...box });
    bar.append(shape("title", {}, `${day.times[n]}: ${amount(volume)}`));
    shapes.push(bar);
  });
  shapes.push(shape("path", { class: "usual", d: `M${steps(day.usual).join("L")}` }));
  return shapes;
}
