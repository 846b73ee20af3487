// One order in full: its state, terms, outlook, cost so far, schedule and fills.

import { AmendmentForm } from "./amendment.js";
import { $, block, bullets, facts, fill, onPress, paragraph, say, table, write } from "./dom.js";
import { costSection, outlookSection } from "./figures.js";
import { OrderButtons, isOpen } from "./order_buttons.js";
import { mayNotFinish, sliceInWords } from "./order_row.js";
import { call, pathOfOrder, remedyOf } from "./service.js";
import { allTerms, inWords, labelOf } from "./term_fields.js";
import {
  amount,
  dateAndMinute,
  dateAndSecond,
  dateOf,
  described,
  price,
  progress,
  sentencesIn,
  span,
} from "./wording.js";

const MOST_ROWS = 400; // of a schedule, or of fills

const dialog = $("#order");
const details = $("#order-details");

function termsSection(report, terms) {
  const stated = terms.filter((term) => term.name in report.terms);
  const pairs = stated.map((term) => [labelOf(term.name), inWords(term, report.terms[term.name])]);
  return facts("Terms", [...pairs, ["Ends", dateAndMinute(report.expires)]]);
}

function stateOf(report, line, now) {
  const done = progress(report.filled / report.shares);
  const sentences = [
    `It is ${report.status}.`,
    `${amount(report.filled)} shares are filled (${done}), and ${amount(report.left)} are left.`,
  ];
  const [left, times] = sliceInWords(line?.slice, now);
  if (times) sentences.push(`Its slice for ${times} has ${left}.`);
  // The row's reasons and the report's caution have much in common.
  const said = [...(line?.reasons ?? []), report.caution].flatMap(sentencesIn);
  const cautions = [...new Set(said)];
  return [paragraph(sentences.join(" ")), bullets(cautions, "caution")];
}

function shortened(headings, rows, note) {
  const nLeftOut = rows.length - MOST_ROWS;
  const leftOut = nLeftOut > 0 ? `${amount(nLeftOut)} more rows are not shown. ` : "";
  return [table(headings, rows.slice(0, MOST_ROWS)), paragraph(leftOut + note, "quiet")];
}

// The schedule is planned afresh from the fills, so where the slice covers a row, the slice counts.
function scheduleOf(report, slice) {
  if (!report.schedule.length) return [paragraph("It has no schedule.", "quiet")];
  const cells = ({ start, end }, shares) => [
    `${dateOf(start)} ${span(start, end)}`,
    amount(shares),
  ];
  const isCovered = (row) => slice && Date.parse(row.end) <= Date.parse(slice.end);
  const rows = report.schedule
    .filter((row) => !isCovered(row))
    .map((row) => cells(row, row.shares));
  if (rows.length < report.schedule.length) rows.unshift(cells(slice, slice.left));
  return shortened(["Time", "Shares to go"], rows, "Later rows are planned again after each bar.");
}

function fillsOf({ fills }) {
  if (!fills.length) return [paragraph("It has no fills.", "quiet")];
  const cells = (each) => [dateAndSecond(each.timestamp), amount(each.shares), price(each.price)];
  return shortened(
    ["Time", "Shares", "Price"],
    fills.toReversed().map(cells),
    "The latest is first.",
  );
}

export class OrderView {
  #id = null;
  #board = null;
  #report = null;
  #remedy = null;
  #remedyKey = null; // what the remedy was asked for
  #isLoading = false;
  #isWanted = false;

  constructor() {
    this.buttons = new OrderButtons(details, (failure) => say($(".refusal", details), failure));
    this.amendment = new AmendmentForm((isShown) => this.#showDetails(!isShown));
    const amendBy = (changes) => this.amendment.open(this.#report, changes);
    onPress($(".amend", details), () => amendBy({}));
    onPress($(".by-cap", details), () => amendBy(this.#remedy.changes_for_cap));
    onPress($(".by-days", details), () => amendBy(this.#remedy.changes_for_days));
  }

  open(id) {
    this.#id = id;
    this.#report = this.#remedyKey = null;
    this.amendment.close();
    details.hidden = true; // until it is this order's
    write($("#order-title"), id);
    say($(".refusal", details), "");
    say($(".stale", dialog), "");
    dialog.showModal();
    this.#refresh();
  }

  follow(board) {
    this.#board = board;
    if (dialog.open) this.#refresh();
  }

  showTrouble(trouble) {
    if (trouble) say($(".stale", dialog), `This view is out of date. ${trouble.message}`);
  }

  #showDetails(isShown) {
    details.hidden = !isShown;
    if (isShown) $(".amend", details).focus();
  }

  async #refresh() {
    this.#isWanted = true;
    if (this.#isLoading) return;
    this.#isLoading = true;
    while (this.#isWanted) {
      this.#isWanted = false;
      await this.#load(this.#id).catch((error) => this.showTrouble(error));
    }
    this.#isLoading = false;
  }

  async #load(id) {
    const [report, terms] = await Promise.all([call(pathOfOrder(id)), allTerms()]);
    if (id !== this.#id) return;
    const line = this.#board.orders.find((order) => order.id === id);
    this.#report = report;
    this.#show(report, line, terms);

    const key = JSON.stringify([report.terms, report.status, report.outlook?.p_finish]);
    if (!isOpen(report) || !line || !mayNotFinish(line)) {
      this.#remedyKey = null;
      this.#showRemedy(null);
    } else if (key !== this.#remedyKey) {
      this.#showRemedy({ text: "Working out what would be enough." });
      const remedy = await remedyOf(id);
      if (id !== this.#id) return;
      this.#remedyKey = key;
      this.#showRemedy(remedy);
    }
  }

  #show(report, line, terms) {
    say($(".stale", dialog), "");
    write($("#order-title"), `${report.id}: ${described(report)}`);
    this.buttons.show(report);
    block($(".amend", details), "cancelled", report.status === "cancelled");
    fill($(".state", details), ...stateOf(report, line, this.#board.health.now));
    fill(
      $(".figures", details),
      outlookSection(report),
      costSection(report),
      termsSection(report, terms),
    );
    fill($(".schedule", details), ...scheduleOf(report, line?.slice));
    fill($(".fills", details), ...fillsOf(report));
    details.hidden = this.amendment.isOpen;
  }

  #showRemedy(remedy) {
    this.#remedy = remedy;
    $(".remedy", details).hidden = !remedy;
    write($(".remedy p", details), remedy?.text ?? "");
    block($(".by-cap", details), "none", !remedy?.changes_for_cap);
    block($(".by-days", details), "none", !remedy?.changes_for_days);
  }
}
