// The form that amends an order. It sends only what was changed, and first says what that is.

import { $, onPress, say, write } from "./dom.js";
import { announceChange, isOpen } from "./order_buttons.js";
import { call, failureOfChange, pathOfOrder } from "./service.js";
import { TermFields, allTerms, inWords, labelOf } from "./term_fields.js";

const form = $("#amendment");
const refusal = $(".refusal", form);

export class AmendmentForm {
  #fields = null;
  #report = null; // as it stood when the form was opened
  #suggested = {};

  // `onToggle` is told whether the form is now shown.
  constructor(onToggle) {
    this.onToggle = onToggle;
    form.addEventListener("input", () => this.#showChanges());
    onPress($(".primary", form), () => this.#send());
    onPress($(".back", form), () => this.close());
  }

  get isOpen() {
    return !form.hidden;
  }

  async open(report, suggested) {
    const amendable = (await allTerms()).filter((term) => term.amendable);
    this.#fields ??= new TermFields($(".fields", form), amendable, "amend");
    this.#report = report;
    this.#suggested = suggested;
    this.#fields.reset({ ...report.terms, ...suggested });
    this.#showChanges();
    form.hidden = false;
    this.onToggle(true);
    this.#fields.input("shares").focus();
  }

  close() {
    form.hidden = true;
    this.onToggle(false);
  }

  // `days` counts from the day on which it is sent, so a suggestion is a change even if it is equal.
  #changes() {
    const typed = this.#fields.changesFrom(this.#report.terms);
    const edited = this.#fields.changesFrom({ ...this.#report.terms, ...this.#suggested });
    const standing = Object.entries(this.#suggested).filter(([name]) => !(name in edited));
    return { ...Object.fromEntries(standing), ...typed };
  }

  #inWords(changes) {
    const old = this.#report.terms;
    const isChanged = ({ name }) => name in changes && (changes[name] !== null || name in old);
    const sentenceOn = (term) =>
      `${labelOf(term.name)}: ${inWords(term, changes[term.name])} (was ${inWords(term, old[term.name])}).`;
    const sentences = this.#fields.terms.filter(isChanged).map(sentenceOn);
    if (!sentences.length) return "Nothing is changed yet. Empty a field to remove its term.";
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

  async #send() {
    const { id } = this.#report;
    try {
      const body = this.#changes();
      if (!Object.keys(body).length) throw new Error("No term is different.");
      await call(pathOfOrder(id), { method: "PATCH", body });
      if (this.#report.id === id) this.close();
    } catch (error) {
      say(refusal, failureOfChange(id, error));
    }
    announceChange(id);
  }
}
