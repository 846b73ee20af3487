// The form that amends an order. It sends only what was changed, and only after a preview of that.

import { $, onPress, paragraph, say, settle, write } from "./dom.js";
import { outlookSection } from "./figures.js";
import { announceChange, isOpen } from "./order_buttons.js";
import { call, failureOfChange, pathOfOrder } from "./service.js";
import { TermFields, inWords, labelOf } from "./term_fields.js";
import { amount, chance, dateAndMinute, dateOf } from "./wording.js";

const form = $("#amendment");
const refusal = $(".refusal", form);
const findings = $(".findings", form);
const send = $(".send", form);

// What would change at once. `line` is the board's for the order as it stands, if it has one.
function effectOf(preview, line) {
  const beside = (text) => (text ? ` (now ${text})` : "");
  const sentences = [];
  if (preview.slice) {
    const now = line?.slice && amount(line.slice.left);
    sentences.push(`This slice would have ${amount(preview.slice.left)} left${beside(now)}.`);
  } else {
    sentences.push(`It would be ${preview.status}, with no slice.`);
  }
  const then = chance(preview.outlook?.p_finish ?? null);
  if (then) sentences.push(`Chance to finish: ${then}${beside(chance(line?.p_finish ?? null))}.`);
  if (preview.caution) sentences.push("Read the cautions above.");
  return sentences.join(" ");
}

export class AmendmentForm {
  #fields = null;
  #report = null; // as it stood when the form was opened, or null while it is closed
  #version = 0; // of what is in the form

  // `lineOf` gives the board's line for the order.
  constructor({ onClose, lineOf }) {
    Object.assign(this, { onClose, lineOf });
    form.addEventListener("input", () => this.#showChanges());
    onPress($(".try", form), () => this.#preview(this.#report));
    onPress(send, () => this.#send(this.#report));
    onPress($(".back", form), () => this.close());
  }

  get isOpen() {
    return this.#report !== null;
  }

  open(report, terms, suggested) {
    const amendable = terms.filter((term) => term.amendable);
    this.#fields ??= new TermFields($(".fields", form), amendable, "amend");
    this.#report = { ...report };
    this.#fields.reset({ ...this.#termsInForm, ...suggested });
    this.#fields.input("days").placeholder = `it now ends ${dateOf(report.expires)}`;
    this.#showChanges();
    form.hidden = false;
    this.#fields.input("shares").focus();
  }

  close() {
    this.#report = null;
    this.#clearPreview();
    form.hidden = true;
    this.onClose();
  }

  // An order's `days` are those that it was given, but new ones count from today. So they start empty.
  get #termsInForm() {
    return { ...this.#report.terms, days: null };
  }

  // The fields that differ. A change to `days` or to `expires` replaces both.
  #changes() {
    const old = this.#report.terms;
    const changes = this.#fields.changesFrom(this.#termsInForm);
    if (changes.days && old.expires && !("expires" in changes)) changes.expires = null;
    if (changes.days && changes.days === old.days && !old.expires && !changes.expires) {
      throw new Error(
        `Days: it was given ${old.days} before, so that would change nothing. Set Expires instead.`,
      );
    }
    return changes;
  }

  #sentenceOn(term, value) {
    const old = this.#report.terms[term.name];
    if (term.name === "days") {
      return `Days: ${value}, counting today (it was to end ${dateAndMinute(this.#report.expires)}).`;
    }
    const isMultiple = term.name === "shares" && value >= 2 * old;
    const times = isMultiple
      ? `, so ${amount(Number((value / old).toFixed(1)))} times as many`
      : "";
    return `${labelOf(term.name)}: ${inWords(term, value)} (was ${inWords(term, old)}${times}).`;
  }

  #inWords(changes) {
    const changed = this.#fields.terms.filter(({ name }) => name in changes);
    const sentences = changed.map((term) => this.#sentenceOn(term, changes[term.name]));
    if (!sentences.length) return "Nothing is changed yet. Empty a field to remove its term.";
    if (!isOpen(this.#report)) sentences.push("New terms may put this order back to work.");
    return sentences.join(" ");
  }

  // Another trader may have changed the same term since the form was opened.
  async #requireAsShown(report, changes) {
    const latest = await call(pathOfOrder(report.id));
    const isDated = "days" in changes || "expires" in changes;
    const names = [...Object.keys(changes), ...(isDated ? ["days", "expires"] : [])];
    const overtaken = names.find((name) => latest.terms[name] !== report.terms[name]);
    if (!overtaken) return;
    if (this.#report === report) this.#rebaseOn(latest, changes);
    throw new Error(
      `Someone else has just changed ${labelOf(overtaken)}. Check your change again.`,
    );
  }

  #rebaseOn(latest, changes) {
    Object.assign(this.#report, latest);
    this.#fields.reset({ ...this.#termsInForm, ...changes });
    this.#showChanges();
  }

  #clearPreview() {
    this.#version += 1;
    findings.replaceChildren();
    send.hidden = true;
    say($(".effect", form), "");
    say(refusal, "");
  }

  #showChanges() {
    this.#clearPreview();
    try {
      write($(".changes", form), this.#inWords(this.#changes()));
    } catch (error) {
      write($(".changes", form), error.message);
    }
  }

  async #preview(report) {
    this.#clearPreview();
    const version = this.#version;
    try {
      const body = this.#changes();
      if (!Object.keys(body).length) throw new Error("No term is different.");
      const path = `previews/${encodeURIComponent(report.id)}`;
      const preview = await call(path, { method: "POST", body });
      if (version === this.#version) this.#showPreview(preview);
    } catch (error) {
      if (version === this.#version) say(refusal, error.message);
    }
  }

  #showPreview(preview) {
    findings.replaceChildren(paragraph(preview.caution, "caution"), outlookSection(preview));
    say($(".effect", form), effectOf(preview, this.lineOf()));
    send.hidden = false;
    settle(send);
    findings.focus({ preventScroll: true });
    findings.scrollIntoView({ block: "start" });
  }

  async #send(report) {
    const isStillShown = () => this.#report === report && form.checkVisibility();
    try {
      const body = this.#changes();
      this.#fields.node.inert = true; // what was typed now would be lost
      await this.#requireAsShown(report, body);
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
