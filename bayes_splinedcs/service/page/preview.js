// The step between writing orders and sending them. Only what was previewed can be sent.

import { $, bullets, element, onPress, say, settle, write } from "./dom.js";
import { announceChange } from "./order_buttons.js";
import { Silence, call } from "./service.js";
import { counted, dateOf } from "./wording.js";

const MOST_REMARKS = 200;
const PATIENCE_SECONDS = 600; // since each of thousands of orders is planned before the reply

// A message whose rows are all refused has an error's status, but still a receipt.
async function post(path, orders) {
  try {
    return await call(path, { method: "POST", body: orders, seconds: PATIENCE_SECONDS });
  } catch (error) {
    if (error.reply?.refused) return error.reply;
    throw error;
  }
}

// A function that writes out the service's remark on one of these orders.
const wordsFor = (orders, placeOf) => (remark) => placeOf(orders[remark.row - 1]) + remark.reason;

export function remarks(heading, sentences, className) {
  if (!sentences.length) return "";
  const shown = sentences.slice(0, MOST_REMARKS);
  if (shown.length < sentences.length) shown.push(`And ${sentences.length - shown.length} more.`);
  return element("section", {}, element("h3", {}, heading), bullets(shown, className));
}

export class Preview {
  #pending = null; // the orders that may be sent, how to name their rows, and those left out
  #version = 0; // of what is in the form
  #isSending = false;
  #period = null; // within which an order that is sent is for the same day

  // `draft` gives `{orders, placeOf, refused, warnings}` from the form, where `placeOf` begins a
  // remark on one of the orders. `describe` draws the service's preview, and `onSent` gets a receipt.
  constructor(dialog, { draft, describe, sendLabel, onSent }) {
    Object.assign(this, { dialog, draft, describe, sendLabel, onSent });
    const node = $(".preview", dialog);
    node.append($("#preview").content.cloneNode(true));
    this.findings = $(".findings", node);
    this.refusal = $(".refusal", node);
    this.outcome = $(".outcome", node);
    this.send = $(".send", node);
    $("form", dialog).addEventListener("input", () => this.clear());
    dialog.addEventListener("close", () => this.#isSending || this.clear()); // it would grow old
    onPress($("form > button", dialog), () => this.make());
    onPress(this.send, () => this.#send());
  }

  follow({ health, feed, closed_day: closedDay }) {
    const period = JSON.stringify([dateOf(health.now), feed.state === "shut", closedDay]);
    if (period !== this.#period && this.#pending && !this.#isSending) {
      this.clear();
      say(this.refusal, "The market has opened or closed since the preview. Preview again.");
    }
    this.#period = period;
  }

  clear() {
    this.#version += 1;
    this.#pending = null;
    this.findings.replaceChildren();
    this.send.hidden = true;
    say(this.refusal, "");
    say(this.outcome, "");
  }

  async make() {
    this.clear();
    const version = this.#version;
    say(this.outcome, "Planning. Nothing is sent yet.");
    try {
      const draft = await this.draft();
      const preview = await post("previews", draft.orders);
      if (version === this.#version) this.#show(draft, preview);
    } catch (error) {
      if (version !== this.#version) return;
      say(this.outcome, "");
      say(this.refusal, error.message);
    }
  }

  #show({ orders, placeOf, refused = [], warnings = [] }, preview) {
    const inWords = wordsFor(orders, placeOf);
    const allRefused = [...refused, ...preview.refused.map(inWords)];
    const sound = preview.orders.map((report) => orders[report.row - 1]);
    this.findings.replaceChildren(
      remarks("Refused, and not to be sent", allRefused, "caution refused"),
      remarks("To check", [...warnings, ...preview.warnings.map(inWords)], "doubt"),
      ...this.describe(preview),
    );
    const outcome = [sound.length ? "Nothing is sent yet." : "There is nothing to send."];
    if (allRefused.length) outcome.push(`${counted(allRefused.length, "row")} refused.`);
    if (preview.unchanged)
      outcome.push(`The desk already has ${counted(preview.unchanged, "order")} of these.`);
    say(this.outcome, outcome.join(" "));
    this.#pending = { orders: sound, placeOf, leftOut: allRefused };
    this.send.hidden = !sound.length;
    if (sound.length) write(this.send, this.sendLabel(sound));
    settle(this.send);
    this.findings.focus({ preventScroll: true });
    this.findings.scrollIntoView({ block: "start" });
  }

  async #send() {
    const { orders, placeOf, leftOut } = this.#pending;
    say(this.refusal, "");
    say(this.outcome, "Sending.");
    this.#hold(true);
    try {
      const receipt = await post("orders", orders);
      this.#showReceipt(receipt, wordsFor(orders, placeOf), leftOut);
    } catch (error) {
      const isUnknown = error instanceof Silence;
      const upshot = isUnknown
        ? "It may have the orders. Sending again doubles none."
        : "Nothing was sent.";
      say(this.outcome, "");
      say(this.refusal, `${error.message} ${upshot}`);
    }
    this.#hold(false);
    if (this.send.hidden) this.findings.focus({ preventScroll: true });
    const hasFailed = !this.refusal.hidden;
    if (hasFailed && !this.dialog.open) this.dialog.showModal(); // it was closed too soon to see
    announceChange();
  }

  // The receipt must not come under other orders than those that it is for.
  #hold(isSending) {
    this.#isSending = isSending;
    $("form", this.dialog).inert = isSending;
    this.findings.inert = isSending;
  }

  // The rows that were `leftOut` after the preview are named again, or they would pass for sent.
  #showReceipt(receipt, inWords, leftOut) {
    this.clear();
    const refused = [...leftOut, ...receipt.refused.map(inWords)];
    const nHeld = receipt.accepted + receipt.unchanged;
    this.findings.replaceChildren(
      remarks("Refused", refused, "caution refused"),
      remarks("Sent, but to check", receipt.warnings.map(inWords), "doubt"),
    );
    say(this.outcome, `The desk has taken ${counted(nHeld, "order")}.`);
    if (refused.length) say(this.refusal, `It refused ${counted(refused.length, "order")}.`);
    this.onSent(receipt);
  }
}
