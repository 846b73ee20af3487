// Numbers and times as the page writes them. Times stay on the exchange's clock, as they come.

const NEARLY_SURE = 0.995;

export const amount = new Intl.NumberFormat("en-US", { maximumFractionDigits: 8 }).format;
export const brief = new Intl.NumberFormat("en-US", { notation: "compact" }).format;
export const price = new Intl.NumberFormat("en-US", { maximumSignificantDigits: 7 }).format;
export const percent = new Intl.NumberFormat("en-US", {
  style: "percent",
  maximumSignificantDigits: 2,
}).format;

// Rounded down, so that only an order that is done shows 100%.
export const progress = (part) => `${Math.floor(100 * part + 1e-9)}%`;

export function chance(probability) {
  if (probability === null) return "";
  return probability > NEARLY_SURE ? ">99%" : progress(probability);
}

export const basisPoints = (value) => (value === null ? "unknown" : `${value.toFixed(1)} bp`);
export const counted = (n, noun) => `${amount(n)} ${noun}${n === 1 ? "" : "s"}`;

export const dateOf = (time) => time.slice(0, 10);
export const minuteOf = (time) => time.slice(11, 16);
export const dateAndMinute = (time) => `${dateOf(time)} ${minuteOf(time)}`;
export const dateAndSecond = (time) => `${dateOf(time)} ${time.slice(11, 19)}`;

export function span(start, end) {
  const hasSeconds = [start, end].some((time) => time.slice(17, 19) !== "00");
  const clock = (time) => time.slice(11, hasSeconds ? 19 : 16);
  return `${clock(start)}–${clock(end)}`;
}

export function duration(seconds) {
  if (seconds < 100) return `${Math.floor(seconds)} s`;
  if (seconds < 6000) return `${Math.floor(seconds / 60)} min`;
  return `${Math.floor(seconds / 3600)} h`;
}

export const described = (order) => `${order.side} ${amount(order.shares)} ${order.symbol}`;

export const sentencesIn = (text) => text.split(/(?<=\.) (?=[A-Z\d])/).filter(Boolean);

// Two plans of one order may say the same with slightly different figures. The first is kept.
export function distinctSentences(texts) {
  const byWords = new Map();
  for (const sentence of texts.flatMap(sentencesIn)) {
    const words = sentence.replace(/\d[\d,.]*/g, "");
    if (!byWords.has(words)) byWords.set(words, sentence);
  }
  return [...byWords.values()];
}
