// Entering one order.

import { $, bullets, element, fill, onPress, paragraph } from "./dom.js";
import { outlookSection } from "./figures.js";
import { Preview } from "./preview.js";
import { TermFields, allTerms, inWords, labelOf } from "./term_fields.js";
import { described, sentencesIn } from "./wording.js";

const REQUIRED = ["symbol", "side", "shares", "id"];
const LABELS_OF_ORDER = [
  { name: "symbol", unit: "text", choices: [], help: "One that the desk's fit has." },
  {
    name: "id",
    unit: "text",
    choices: [],
    help: "The order's name, which no other order may ever have had.",
  },
  {
    name: "paid",
    unit: "price",
    choices: [],
    help: "The average price of the shares that are already done.",
  },
];

const dialog = $("#entry");

// The id is chosen before the order is sent, so that sending it again makes no second order.
function newId() {
  const [number] = crypto.getRandomValues(new BigUint64Array(1));
  return `P-${number.toString(36).slice(-8).toUpperCase()}`;
}

export class OrderEntry {
  #fields = null;

  constructor() {
    this.preview = new Preview(dialog, {
      draft: () => this.#draft(),
      describe: ({ orders, warnings }) => orders.flatMap((each) => this.#describe(each, warnings)),
      sendLabel: ([order]) => `Send: ${described(order)}`,
      onSent: (receipt) => receipt.refused.length || this.#fields.reset({ id: newId() }),
    });
  }

  async open() {
    if (!this.#fields) {
      this.#fields = new TermFields(
        $(".fields", dialog),
        [...LABELS_OF_ORDER, ...(await allTerms())],
        "new",
      );
      this.#fields.input("symbol").setAttribute("list", "known-symbols");
      this.#fields.reset({ id: newId() });
    }
    dialog.showModal();
    this.#fields.input("symbol").focus();
  }

  follow(board) {
    const { symbols } = board;
    this.preview.follow(board);
    fill($("#known-symbols"), ...symbols.map((value) => element("option", { value })));
  }

  #draft() {
    const order = this.#fields.changesFrom({});
    const missing = REQUIRED.filter((name) => !(name in order)).map(labelOf);
    if (missing.length) throw new Error(`Fill in: ${missing.join(", ")}.`);
    return { orders: [order], placeOf: () => "" };
  }

  #describe(report, warnings) {
    const warned = warnings.flatMap(({ reason }) => sentencesIn(reason));
    const cautions = sentencesIn(report.caution).filter((each) => !warned.includes(each));
    const stated = this.#fields.terms.filter(
      ({ name }) => name in report.terms && name !== "shares",
    );
    const terms = stated.map(
      (term) => `${labelOf(term.name)}: ${inWords(term, report.terms[term.name])}.`,
    );
    return [
      element("h3", {}, `${report.id}: ${described(report)}`),
      paragraph(terms.join(" ") || "It has no cap, and no other term."),
      bullets(cautions, "caution"),
      report.remedy ? this.#remedyBox(report.remedy) : "",
      outlookSection(report),
    ];
  }

  #remedyBox(remedy) {
    const offers = {
      "Use this cap": remedy.changes_for_cap,
      "Use these days": remedy.changes_for_days,
    };
    const box = element("div", { className: "remedy banner" }, paragraph(remedy.text));
    for (const [label, changes] of Object.entries(offers).filter(([, each]) => each)) {
      const button = element("button", {}, label);
      onPress(button, () => {
        this.#fields.write(changes);
        return this.preview.make();
      });
      box.append(button, " ");
    }
    return box;
  }
}
