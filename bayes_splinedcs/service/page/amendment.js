// The form that amends an order. It sends only what was changed, and first says what that is.

import { $, onPress, say, write } from "./dom.js";
import { announceChange, isOpen } from "./order_buttons.js";
import { call, failureOfChange, pathOfOrder } from "./service.js";
import { TermFields, inWords, labelOf } from "./term_fields.js";

const DATING_TERMS = ["days", "expires"]; // a change to either replaces both

const form = $("#amendment");
const refusal = $(".refusal", form);

export class AmendmentForm {
  #fields = null;
  #report = null; // as it stood when the form was opened, or null while it is closed

  constructor(onClose) {
    this.onClose = onClose;
    form.addEventListener("input", () => this.#showChanges());
    onPress($(".primary", form), () => this.#send(this.#report));
    onPress($(".back", form), () => this.close());
  }

  get isOpen() {
    return this.#report !== null;
  }

  open(report, terms, suggested) {
    const amendable = terms.filter((term) => term.amendable);
    this.#fields ??= new TermFields($(".fields", form), amendable, "amend");
    this.#report = report;
    this.#fields.reset({ ...report.terms, ...suggested });
    this.#showChanges();
    form.hidden = false;
    this.#fields.input("shares").focus();
  }

  close() {
    this.#report = null;
    form.hidden = true;
    this.onClose();
  }

  // What is sent: the fields that differ, and both dating terms as they are shown if either does.
  #changes() {
    const old = this.#report.terms;
    const changes = this.#fields.changesFrom(old);
    if (DATING_TERMS.some((name) => name in changes)) {
      const unchanged = DATING_TERMS.filter((name) => name in old && !(name in changes));
      for (const name of unchanged) changes[name] = old[name];
    }
    return changes;
  }

  #inWords(changes) {
    const old = this.#report.terms;
    const sentenceOn = (term) => {
      const [now, before] = [changes, old].map((values) => inWords(term, values[term.name]));
      return `${labelOf(term.name)}: ${now} (was ${before}).`;
    };
    const sentences = this.#fields.terms.filter(({ name }) => name in changes).map(sentenceOn);
    if (!sentences.length) return "Nothing is changed yet. Empty a field to remove its term.";
    if (changes.days) sentences.push("Its days will count from today.");
    if (!isOpen(this.#report)) sentences.push("New terms may put this order back to work.");
    return sentences.join(" ");
  }

  #showChanges() {
    say(refusal, "");
    try {
      write($(".changes", form), this.#inWords(this.#changes()));
    } catch (error) {
      write($(".changes", form), error.message);
    }
  }

  async #send(report) {
    const isStillShown = () => this.#report === report && form.checkVisibility();
    try {
      const body = this.#changes();
      if (!Object.keys(body).length) throw new Error("No term is different.");
      this.#fields.node.inert = true; // what was typed now would be lost
      await call(pathOfOrder(report.id), { method: "PATCH", body });
      if (isStillShown()) this.close();
    } catch (error) {
      const failure = failureOfChange(report.id, error);
      if (isStillShown()) say(refusal, failure);
      else alert(failure);
    }
    this.#fields.node.inert = false;
    announceChange(report.id);
  }
}
