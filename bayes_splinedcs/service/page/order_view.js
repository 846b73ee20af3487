// One order in full: its state, terms, outlook, cost so far, schedule and fills.

import { AmendmentForm } from "./amendment.js";
import { $, block, bullets, facts, fill, onPress, paragraph, say, table, write } from "./dom.js";
import { costSection, outlookSection } from "./figures.js";
import { OrderButtons } from "./order_buttons.js";
import { auctionInWords, remarksOn, sliceInWords } from "./order_row.js";
import { call, pathOfOrder, remedyOf } from "./service.js";
import { allTerms, inWords, labelOf } from "./term_fields.js";
import { oneAtATime } from "./turns.js";
import {
  amount,
  dateAndMinute,
  dateAndSecond,
  dateOf,
  described,
  price,
  progress,
  distinctSentences,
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
  sentences.push(auctionInWords(line?.slice));
  const cautions = distinctSentences([...(line ? remarksOn(line) : []), report.caution]);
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
  #report = null; // of that order, once it has come
  #terms = [];
  #refresh = oneAtATime(() => this.#load(this.#id).catch((error) => this.showTrouble(error)));

  constructor() {
    this.buttons = new OrderButtons(details, (id, failure) => this.#showFailure(id, failure));
    this.amendment = new AmendmentForm({
      lineOf: () => this.line,
      onClose: () => {
        this.#showDetailsOrForm();
        $(".amend", details).focus();
      },
    });
    onPress($(".amend", details), () => this.#amend({}));
    onPress($(".by-cap", details), () => this.#amendByRemedy("changes_for_cap"));
    onPress($(".by-days", details), () => this.#amendByRemedy("changes_for_days"));
  }

  // The board's line for the order that is shown, if one is.
  get line() {
    return dialog.open ? this.#board.orders.find((order) => order.id === this.#id) : undefined;
  }

  open(id) {
    this.#id = id;
    this.#report = null;
    this.amendment.close();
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

  showRemedy(remedy) {
    $(".remedy", details).hidden = !remedy;
    write($(".remedy p", details), remedy?.text ?? "");
    block($(".by-cap", details), "none", !remedy?.changes_for_cap);
    block($(".by-days", details), "none", !remedy?.changes_for_days);
  }

  // Until its report has come, the buttons would still be those of the order before.
  #showDetailsOrForm() {
    details.hidden = !this.#report || this.amendment.isOpen;
  }

  #showFailure(id, failure) {
    const isShown = id === this.#id && details.checkVisibility();
    if (isShown) say($(".refusal", details), failure);
    return isShown;
  }

  #amend(suggested) {
    this.amendment.open(this.#report, this.#terms, suggested);
    this.#showDetailsOrForm();
  }

  // The remedy is asked for again, since the one on show may be from before the last bar.
  async #amendByRemedy(way) {
    const id = this.#id;
    try {
      const remedy = await remedyOf(id);
      if (id !== this.#id || !this.#report) return;
      this.showRemedy(remedy);
      if (remedy?.[way]) this.#amend(remedy[way]);
    } catch (error) {
      this.#showFailure(id, error.message);
    }
  }

  async #load(id) {
    const [report, terms] = await Promise.all([call(pathOfOrder(id)), allTerms()]);
    if (id !== this.#id) return;
    this.#report = report;
    this.#terms = terms;
    this.#show(report, this.line, terms);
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
    this.#showDetailsOrForm();
  }
}
