// The step between writing orders and sending them. Only what was previewed can be sent.

import { $, bullets, element, onPress, say, settle, write } from "./dom.js";
import { announceChange } from "./order_buttons.js";
import { Silence, call } from "./service.js";
import { counted } from "./wording.js";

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

export function remarks(heading, sentences, className) {
  if (!sentences.length) return "";
  const shown = sentences.slice(0, MOST_REMARKS);
  if (shown.length < sentences.length) shown.push(`And ${sentences.length - shown.length} more.`);
  return element("section", {}, element("h3", {}, heading), bullets(shown, className));
}

export class Preview {
  #pending = null; // the orders that may be sent, and how to name each one's row
  #version = 0; // of what is in the form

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
    dialog.addEventListener("close", () => this.clear()); // it would be old by the next time
    onPress($("form > button", dialog), () => this.make());
    onPress(this.send, () => this.#send());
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
    const inWords = (remark) => placeOf(orders[remark.row - 1]) + remark.reason;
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
    this.#pending = { orders: sound, placeOf };
    this.send.hidden = !sound.length;
    if (sound.length) write(this.send, this.sendLabel(sound));
    settle(this.send);
    this.findings.focus({ preventScroll: true });
    this.findings.scrollIntoView({ block: "start" });
  }

  async #send() {
    const { orders, placeOf } = this.#pending;
    say(this.refusal, "");
    say(this.outcome, "Sending.");
    try {
      const receipt = await post("orders", orders);
      this.#showReceipt(receipt, (remark) => placeOf(orders[remark.row - 1]) + remark.reason);
    } catch (error) {
      const isUnknown = error instanceof Silence;
      const upshot = isUnknown
        ? "It may have the orders. Sending again doubles none."
        : "Nothing was sent.";
      say(this.outcome, "");
      say(this.refusal, `${error.message} ${upshot}`);
    }
    const hasFailed = !this.refusal.hidden;
    if (hasFailed && !this.dialog.open) this.dialog.showModal(); // it was closed too soon to see
    announceChange();
  }

  #showReceipt(receipt, inWords) {
    this.clear();
    const nHeld = receipt.accepted + receipt.unchanged;
    this.findings.replaceChildren(
      remarks("Refused", receipt.refused.map(inWords), "caution refused"),
      remarks("Sent, but to check", receipt.warnings.map(inWords), "doubt"),
    );
    say(this.outcome, `The desk has taken ${counted(nHeld, "order")}.`);
    if (receipt.refused.length)
      say(this.refusal, `It refused ${counted(receipt.refused.length, "order")}.`);
    this.findings.focus({ preventScroll: true });
    this.onSent(receipt);
  }
}
