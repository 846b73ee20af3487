// What would be enough for the orders that may not finish.
//
// An answer takes the service many plans, so the page asks for one at a time, and keeps it a while.

import { remedyOf } from "./service.js";

const LEAST_MILLISECONDS = 3000; // between two questions about an order that keeps changing
const MOST_MILLISECONDS = 60000;

export class Remedies {
  #kept = new Map(); // by id: when it was asked for, how things then stood, and the answer
  #isAsking = false;

  // `onAnswer` is called whenever one has come.
  constructor(onAnswer) {
    this.onAnswer = onAnswer;
  }

  of(id) {
    return this.#kept.get(id)?.remedy ?? null;
  }

  forget(id) {
    this.#kept.delete(id);
  }

  // Keep up with these lines of the board, and forget all others.
  async update(lines, latestBar) {
    const wanted = new Set(lines.map((line) => line.id));
    for (const id of this.#kept.keys()) if (!wanted.has(id)) this.forget(id);
    if (this.#isAsking) return;
    this.#isAsking = true;
    for (const { id, shares, p_finish: chance, reasons } of lines) {
      const standing = JSON.stringify([latestBar, shares, chance, reasons]);
      if (this.#isDue(id, standing)) await this.#ask(id, standing);
    }
    this.#isAsking = false;
  }

  #isDue(id, standing) {
    const kept = this.#kept.get(id);
    if (!kept) return true;
    const patience = kept.standing === standing ? MOST_MILLISECONDS : LEAST_MILLISECONDS;
    return Date.now() - kept.at > patience;
  }

  async #ask(id, standing) {
    const question = { at: Date.now(), standing, remedy: this.of(id) };
    this.#kept.set(id, question);
    question.remedy = await remedyOf(id).catch(() => null);
    this.onAnswer();
  }
}
