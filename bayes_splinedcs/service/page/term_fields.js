// A form's fields for an order's terms. The service lists those, so a new term needs nothing here.

import { $, element } from "./dom.js";
import { call } from "./service.js";
import { amount } from "./wording.js";

const LABELS = { id: "Order id", max_participation: "Cap", limit: "Limit price" };
const EXAMPLES = { fraction: "such as 10%", time: "such as 10:30", date: "YYYY-MM-DD" };
const COMMON = [
  "symbol",
  "side",
  "shares",
  "lot",
  "max_participation",
  "limit",
  "start",
  "end",
  "days",
  "rule",
];
const PLAIN_NUMBER = /^(\d+\.?\d*|\.\d+)(e-?\d+)?$/;
const THOUSANDS_BY_POINT = /^[1-9]\d{0,2}\.\d{3}$/; // 25.000 is 25 to some, and 25,000 to others

let terms = null;

export async function allTerms() {
  terms ??= await call("page/terms.json");
  return terms;
}

export function labelOf(name) {
  const words = name.replaceAll("_", " ");
  return LABELS[name] ?? words[0].toUpperCase() + words.slice(1);
}

// A value as it is typed in its field.
function textOf(term, value) {
  if (value === null || value === undefined) return "";
  if (term.unit === "fraction") return `${Number((100 * value).toPrecision(12))}%`;
  if (term.unit === "flag") return value ? "yes" : "no";
  return String(value);
}

// A value as it is read back, with separators that make a stray digit plain.
export function inWords(term, value) {
  if (value === null || value === undefined) return "not set";
  return term.unit === "shares" ? amount(value) : textOf(term, value);
}

function numberIn(text) {
  if (!PLAIN_NUMBER.test(text))
    throw new Error("write a number with no commas, such as 25000 or 0.5.");
  return Number(text);
}

function fractionIn(text) {
  if (text.endsWith("%")) return Number((numberIn(text.slice(0, -1).trim()) / 100).toPrecision(12));
  if (numberIn(text) >= 1) throw new Error(`write ${text}% if you mean per cent.`);
  return numberIn(text);
}

function valueIn(term, text) {
  if (text === "") return null;
  if (term.unit === "flag") return text === "yes";
  if (term.unit === "fraction") return fractionIn(text);
  if (term.unit === "shares" && THOUSANDS_BY_POINT.test(text)) {
    throw new Error(`${text} could be read two ways. Write ${text.replace(".", "")} or ${text}0.`);
  }
  return ["shares", "number", "price", "count"].includes(term.unit) ? numberIn(text) : text;
}

function inputFor(term) {
  const choices = term.unit === "flag" ? ["yes", "no"] : term.choices;
  if (!choices.length) {
    const placeholder = EXAMPLES[term.unit] ?? "";
    return element("input", {
      name: term.name,
      placeholder,
      autocomplete: "off",
      spellcheck: false,
    });
  }
  const unset = element("option", { value: "" }, term.name === "side" ? "choose" : "default");
  return element("select", { name: term.name }, unset, ...choices.map((each) => new Option(each)));
}

function fieldFor(term, prefix) {
  const input = inputFor(term);
  const help = element("small", { id: `${prefix}-${term.name}-help` }, term.help);
  input.id = `${prefix}-${term.name}`;
  input.setAttribute("aria-describedby", help.id);
  return element(
    "div",
    {},
    element("label", { htmlFor: input.id }, labelOf(term.name)),
    input,
    help,
  );
}

export class TermFields {
  // `prefix` keeps the ids of two forms' fields apart.
  constructor(node, terms, prefix) {
    this.node = node;
    this.terms = terms;
    const common = COMMON.flatMap((name) => terms.filter((term) => term.name === name));
    const others = terms.filter((term) => !COMMON.includes(term.name));
    const grid = (some) =>
      element("div", { className: "grid" }, ...some.map((term) => fieldFor(term, prefix)));
    const more = element("details", {}, element("summary", {}, "More terms"), grid(others));
    node.replaceChildren(grid(common), more);
  }

  input(name) {
    return $(`[name="${name}"]`, this.node);
  }

  // Set the fields that `values` names, and leave the others.
  write(values) {
    for (const term of this.terms.filter((each) => each.name in values)) {
      this.input(term.name).value = textOf(term, values[term.name]);
    }
  }

  reset(values) {
    for (const term of this.terms) this.input(term.name).value = textOf(term, values[term.name]);
  }

  // The value of each field that no longer shows what `values` has. An empty field's is null.
  changesFrom(values) {
    const changes = {};
    for (const term of this.terms) {
      const text = this.input(term.name).value.trim();
      if (text === textOf(term, values[term.name])) continue;
      try {
        changes[term.name] = valueIn(term, text);
      } catch (error) {
        throw new Error(`${labelOf(term.name)}: ${error.message}`, { cause: error });
      }
    }
    return changes;
  }
}
