// What would be enough for each row on the screen that may not finish.
//
// An answer takes the service many plans, so the page asks for one at a time, and keeps it a while.

import { mayNotFinish } from "./order_row.js";
import { remedyOf } from "./service.js";

const KEPT_MILLISECONDS = 60000;
const CHANGE_OF_CHANCE = 0.05; // which makes an answer old at once

function isOnScreen(row) {
  const { top, bottom } = row.node.getBoundingClientRect();
  return bottom > 0 && top < window.innerHeight;
}

export class RowRemedies {
  #asked = new WeakMap(); // for each row: when, and its order as it then stood
  #isAsking = false;

  async update(rows) {
    for (const row of rows.filter((each) => this.#hasChanged(each))) this.forget(row);
    if (this.#isAsking) return;
    this.#isAsking = true;
    for (const row of rows) {
      if (mayNotFinish(row.order) && this.#isDue(row) && isOnScreen(row)) await this.#ask(row);
    }
    this.#isAsking = false;
  }

  forget(row) {
    this.#asked.delete(row);
    row.showRemedy("");
  }

  #hasChanged(row) {
    const then = this.#asked.get(row)?.order;
    if (!then) return false;
    const now = row.order;
    const hasOtherChance = Math.abs(now.p_finish - then.p_finish) > CHANGE_OF_CHANCE;
    return hasOtherChance || now.shares !== then.shares || !mayNotFinish(now);
  }

  #isDue(row) {
    return Date.now() - (this.#asked.get(row)?.at ?? 0) > KEPT_MILLISECONDS;
  }

  async #ask(row) {
    const question = { at: Date.now(), order: row.order };
    this.#asked.set(row, question);
    const remedy = await remedyOf(row.order.id).catch(() => null); // the order's view says why
    if (this.#asked.get(row) === question) row.showRemedy(remedy?.text ?? "");
  }
}
