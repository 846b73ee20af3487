// An order's outlook and costs in words, for its view and for a preview.

import { facts, paragraph } from "./dom.js";
import { basisPoints, chance, dateAndMinute, percent, price } from "./wording.js";

export const IMPACT_IS_ASSUMED =
  "The level of impact is an assumption, until your own orders have measured it.";

function withInterval(outlook, name, written) {
  const [value, lower, upper] = ["", "_lower", "_upper"].map((end) => outlook[name + end]);
  if (value === null) return "unknown";
  if (lower === null || upper === null) return written(value);
  return `${written(value)} (${written(lower)} to ${written(upper)})`;
}

export function outlookSection({ outlook, expires }) {
  if (!outlook) return "";
  const pairs = [
    ["Chance to finish", chance(outlook.p_finish) || "unknown"],
    ["Size over the volume to come", withInterval(outlook, "participation", percent)],
    ["Usual distance from VWAP", basisPoints(outlook.tracking_error)],
    ["Impact of what is left", withInterval(outlook, "impact", basisPoints)],
    ["Risk from price moves", basisPoints(outlook.timing_risk)],
  ];
  const notes = ["Brackets hold 90% intervals, and 100 bp is 1%."];
  if (outlook.impact !== null && !outlook.impact_measured) notes.push(IMPACT_IS_ASSUMED);
  return facts(
    `Outlook until ${dateAndMinute(expires)}`,
    pairs,
    paragraph(notes.join(" "), "quiet"),
  );
}

function against(cost, benchmark) {
  if (cost === null || benchmark === null) return "unknown";
  return `${basisPoints(Math.abs(cost))} ${cost > 0 ? "worse" : "better"} than ${price(benchmark)}`;
}

export function costSection({ filled, average_price: paid, cost }) {
  if (!filled) return facts("Cost so far", [], paragraph("Nothing is filled yet.", "quiet"));
  const pairs = [
    ["Average price", paid === null ? "unknown" : price(paid)],
    ["Against VWAP", against(cost?.against_vwap ?? null, cost?.vwap)],
    ["Against the arrival price", against(cost?.against_arrival ?? null, cost?.arrival_price)],
  ];
  return facts("Cost so far", pairs, cost?.note ? paragraph(cost.note, "caution") : "");
}
