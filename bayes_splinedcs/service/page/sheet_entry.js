// Entering a sheet of orders, which is pasted or uploaded. The service reads it.

import { $, element, paragraph, table } from "./dom.js";
import { IMPACT_IS_ASSUMED } from "./figures.js";
import { Preview, remarks } from "./preview.js";
import { call } from "./service.js";
import { allTerms, inWords, labelOf } from "./term_fields.js";
import { amount, basisPoints, chance, counted, percent } from "./wording.js";

const HEADINGS = [
  "Order",
  "Symbol",
  "Shares",
  "Chance to finish",
  "Of volume",
  "From VWAP",
  "Impact",
  "Terms",
];

const dialog = $("#sheet");
const pasted = $("textarea", dialog);
const chooser = $("input[type=file]", dialog);

function base64Of(file) {
  return new Promise((resolve, reject) => {
    const reader = new FileReader();
    reader.onload = () => resolve(reader.result.split("base64,")[1] ?? "");
    reader.onerror = () => reject(new Error(`${file.name} has changed or gone. Choose it again.`));
    reader.readAsDataURL(file);
  });
}

async function sheetInForm() {
  const [file] = chooser.files;
  if (file) return { name: file.name, content: await base64Of(file) };
  if (!pasted.value.trim()) throw new Error("Paste a sheet, or choose a file.");
  return { text: pasted.value };
}

const placeInSheet = (row, id) => (id ? `Row ${row} (${id}): ` : `Row ${row}: `);

function totalOf(reports, side) {
  const own = reports.filter((report) => report.side === side);
  const shares = own.reduce((sum, report) => sum + report.shares, 0);
  return `${counted(own.length, side)} of ${amount(shares)} shares`;
}

function cellsOf(report, terms) {
  const outlook = report.outlook ?? {};
  const stated = terms.filter(({ name }) => name in report.terms && name !== "shares");
  return [
    element("span", { className: report.at_risk ? "caution" : "" }, report.id),
    report.symbol,
    `${report.side} ${amount(report.shares)}`,
    chance(outlook.p_finish ?? null),
    outlook.participation ? percent(outlook.participation) : "",
    basisPoints(outlook.tracking_error ?? null),
    basisPoints(outlook.impact ?? null),
    stated
      .map((term) => `${labelOf(term.name)} ${inWords(term, report.terms[term.name])}`)
      .join(", "),
  ];
}

export class SheetEntry {
  #terms = [];

  constructor() {
    // The form holds one sheet, so there is no doubt which is meant.
    pasted.addEventListener("input", () => (chooser.value = ""));
    chooser.addEventListener("input", () => (pasted.value = ""));
    this.preview = new Preview(dialog, {
      draft: () => this.#draft(),
      describe: (preview) => this.#describe(preview.orders),
      sendLabel: (orders) => `Send ${counted(orders.length, "order")}`,
      onSent: () => {}, // the sheet stays, so that a refused row can be mended
    });
  }

  open() {
    dialog.showModal();
  }

  follow(board) {
    this.preview.follow(board);
  }

  async #draft() {
    this.#terms = await allTerms();
    const sheet = await call("sheets", { method: "POST", body: await sheetInForm() });
    const rowOf = new Map(sheet.orders.map((order, n) => [order, sheet.rows[n]]));
    return {
      orders: sheet.orders,
      placeOf: (order) => placeInSheet(rowOf.get(order), order.id),
      refused: sheet.refused.map(({ row, name, reason }) => placeInSheet(row, name) + reason),
      warnings: sheet.warnings,
    };
  }

  #describe(reports) {
    if (!reports.length) return [];
    const atRisk = reports.filter((report) => report.at_risk);
    const others = reports.filter((report) => !report.at_risk);
    const riskOf = (report) =>
      `${report.id}: ${report.remedy?.text ?? (report.caution || "It may not finish.")}`;
    const rows = [...atRisk, ...others].map((report) => cellsOf(report, this.#terms));
    const isAssumed = reports.some(({ outlook }) => outlook?.impact && !outlook.impact_measured);
    return [
      remarks(`${amount(atRisk.length)} at risk`, atRisk.map(riskOf), "caution"),
      element("h3", {}, `${totalOf(reports, "buy")}, and ${totalOf(reports, "sell")}`),
      element("div", { className: "scroll", tabIndex: 0 }, table(HEADINGS, rows)),
      paragraph(`100 bp is 1%. ${isAssumed ? IMPACT_IS_ASSUMED : ""}`, "quiet"),
    ];
  }
}
