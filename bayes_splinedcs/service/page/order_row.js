// One order's row. It is made once and changed in place, so a click or the focus is never lost.

import { $, onPress, settle, write } from "./dom.js";
import { OrderButtons, isOpen } from "./order_buttons.js";
import { amount, chance, dateOf, distinctSentences, progress, span } from "./wording.js";

const GRAVE = 3; // the risk from which an order may not be done: see docs/service.md#the-board
const TAIL = 6; // characters at the end of an id, which are shown however long it is

export const mayNotFinish = (order) => isOpen(order) && order.risk >= GRAVE;

export const remarksOn = (order) =>
  distinctSentences([...order.reasons, order.slice?.caution ?? ""]);

// What is left of a slice, and its times. A slice of another day than today's says which.
export function sliceInWords(slice, now) {
  if (!slice || slice.start === slice.end) return ["", ""];
  const day = dateOf(slice.start) === dateOf(now) ? "" : `${slice.start.slice(5, 10)} `;
  return [`${amount(slice.left)} left`, day + span(slice.start, slice.end)];
}

export function auctionInWords(slice) {
  if (!slice?.auction_shares) return "";
  return `${amount(slice.auction_shares)} shares of this slice are for an auction.`;
}

export class OrderRow {
  order = null;

  constructor(id, { openOrder, openSymbol }) {
    this.node = $("#order-row").content.firstElementChild.cloneNode(true);
    this.node.dataset.id = id;
    this.buttons = new OrderButtons(this.node, (_, failure) => this.#showRefusal(failure));
    const characters = [...id];
    write(this.#part(".head"), characters.slice(0, -TAIL).join(""));
    write(this.#part(".tail"), characters.slice(-TAIL).join(""));
    Object.assign(this.#part(".id"), { title: id, ariaLabel: `Order ${id}` });
    onPress(this.#part(".id"), () => openOrder(id));
    onPress(this.#part(".symbol"), () => openSymbol(this.order.symbol));
    onPress(this.#part(".refusal button"), () => {
      this.#showRefusal("");
      this.#part(".id").focus();
    });
  }

  get isOnScreen() {
    const { top, bottom } = this.node.getBoundingClientRect();
    return bottom > 0 && top < window.innerHeight;
  }

  show(order, now) {
    this.order = order;
    const [left, times] = sliceInWords(order.slice, now);
    const texts = {
      ".symbol": order.symbol,
      ".status": order.status,
      ".size": `${order.side} ${amount(order.shares)}`,
      ".part": progress(order.done),
      ".slice b": left,
      ".slice span": times,
      ".chance": chance(order.p_finish),
      ".reasons": [...remarksOn(order), auctionInWords(order.slice)].join(" ").trim(),
    };
    for (const [selector, text] of Object.entries(texts)) this.#write(selector, text);
    this.node.dataset.status = order.status;
    this.node.classList.toggle("grave", order.risk >= GRAVE);
    this.node.classList.toggle("doubtful", order.risk > 0 && order.risk < GRAVE);
    this.node.classList.toggle("ended", !isOpen(order));
    this.buttons.show(order);
    this.#showProgress(order);
  }

  // The desk has put the order away, as it does some time after its end.
  showGone() {
    this.show({ ...this.order, status: "archived", slice: null, p_finish: null }, "");
  }

  showRemedy(remedy) {
    this.#write(".enough", remedy?.text ?? "");
  }

  // Its height depends on this alone, so it changes only when the list is sorted.
  makeRoomForReasons() {
    this.node.classList.toggle("roomy", this.order.reasons.length > 0);
    this.node.classList.toggle("with-remedy", mayNotFinish(this.order));
  }

  settle() {
    settle(this.buttons.pause);
    settle(this.buttons.cancel);
  }

  #part(selector) {
    return $(selector, this.node);
  }

  #write(selector, text) {
    write(this.#part(selector), text);
    this.#part(selector).title = text; // for what its place is too small to show
  }

  #showProgress({ done, planned, market }) {
    const along = (part) => `${100 * Math.min(part, 1)}%`;
    this.#part(".done").style.width = along(done);
    this.#part(".planned").style.left = along(planned);
    this.#part(".market").style.left = along(market ?? 0);
    this.#part(".market").hidden = market === null;
    const marks = [`filled ${progress(done)}`, `planned ${progress(planned)}`];
    if (market !== null) marks.push(`market ${progress(market)}`);
    this.#part(".track").title = marks.join(", ");
  }

  #showRefusal(failure) {
    const refusal = this.#part(".refusal");
    write($("span", refusal), failure);
    refusal.hidden = !failure;
    const liesLow = this.node.getBoundingClientRect().top > window.innerHeight / 2;
    refusal.classList.toggle("above", liesLow);
    return this.isOnScreen && !$("dialog:modal");
  }
}
