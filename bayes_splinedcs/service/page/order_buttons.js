// The buttons that pause, resume and cancel an order, in its row and in its view.

import { $, block, onPress, settle, write } from "./dom.js";
import { call, failureOfChange, pathOfOrder } from "./service.js";
import { described } from "./wording.js";

export const isOpen = (order) => ["working", "paused", "halted"].includes(order.status);

export class OrderButtons {
  #order = null;
  #offersResume = false;

  // `report` gets an order's id, and why its change failed or else nothing. It returns whether
  // that can be seen, since the user may have moved on before the reply.
  constructor(within, report) {
    this.pause = $(".pause", within);
    this.cancel = $(".cancel", within);
    this.report = report;
    onPress(this.pause, () => this.#change("PATCH", { paused: !this.#offersResume }));
    onPress(this.cancel, () => this.#cancelIfMeant());
  }

  show(order) {
    const isPaused = order.paused ?? order.status === "paused";
    if (this.#order?.id === order.id && isPaused !== this.#offersResume) settle(this.pause);
    this.#order = order;
    this.#offersResume = isPaused;
    write(this.pause, isPaused ? "Resume" : "Pause");
    for (const button of [this.pause, this.cancel]) {
      button.ariaLabel = `${button.textContent} ${order.id}`;
      block(button, "ended", !isOpen(order));
    }
  }

  async #cancelIfMeant() {
    const order = this.#order;
    if (confirm(`Cancel order ${order.id}, to ${described(order)}? This cannot be undone.`)) {
      await this.#change("DELETE");
    }
  }

  async #change(method, body) {
    const { id } = this.#order;
    try {
      await call(pathOfOrder(id), { method, body });
      this.report(id, "");
    } catch (error) {
      const failure = failureOfChange(id, error);
      if (!this.report(id, failure)) alert(failure);
    }
    announceChange(id);
  }
}

// Tell the rest of the page that this tab has changed an order, or added some.
export function announceChange(id = null) {
  document.dispatchEvent(new CustomEvent("orderchange", { detail: id }));
}
