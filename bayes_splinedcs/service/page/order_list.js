// The list of orders. No row moves while someone may be aiming at one.
//
// The service sorts the orders by risk. The list takes that order when nobody is using it, or on
// request. Until then each row keeps its place, and new orders go to the end.

import { $, onPress, write } from "./dom.js";
import { OrderRow } from "./order_row.js";
import { call } from "./service.js";
import { amount } from "./wording.js";

const FIRST_PAGE = 100; // orders
const LATER_PAGE = 500;
const MOST_ORDERS = 50000; // that a board may list
const REST_MILLISECONDS = 10000; // since the list was last touched, after which it may be sorted

const list = $("#list");

export class OrderList {
  #rows = new Map(); // by id, in the order in which they stand
  #length = FIRST_PAGE;
  #reach = FIRST_PAGE; // how much of the board holds all of those rows
  #touchedAt = 0;
  #board = null; // the latest, with the search that it answers

  constructor({ refresh, openOrder, openSymbol }) {
    this.openers = { openOrder, openSymbol };
    for (const kind of ["pointermove", "pointerdown", "keydown"]) {
      list.addEventListener(kind, () => (this.#touchedAt = Date.now()));
    }
    // The second click on a dialog's button must not land on the row that lay beneath it.
    document.addEventListener("close", () => this.#settle(), true);
    $("#search").addEventListener("input", refresh);
    onPress($("#sort"), () => this.#board && this.#sort());
    onPress($("#more button"), () => {
      this.#length = Math.min(this.#length + LATER_PAGE, MOST_ORDERS);
      refresh();
    });
  }

  get rows() {
    return [...this.#rows.values()];
  }

  // Get a board that has each row, even one that has sunk far down the service's list.
  async load() {
    const search = $("#search").value;
    const isNewSearch = search !== this.#board?.search;
    this.#reach = Math.max(this.#reach, this.#length);
    for (;;) {
      const board = await call(`board?${new URLSearchParams({ search, limit: this.#reach })}`);
      const isWhole = board.orders.length === board.matching || this.#reach === MOST_ORDERS;
      if (isNewSearch || isWhole || !this.#rowsMissingFrom(board).length)
        return { ...board, search };
      this.#reach = Math.min(10 * this.#reach, MOST_ORDERS);
    }
  }

  show(board) {
    const isNewSearch = board.search !== this.#board?.search;
    this.#board = board;
    for (const row of this.#rowsMissingFrom(board)) row.showGone();
    for (const order of board.orders) this.#rows.get(order.id)?.show(order, board.health.now);
    if (isNewSearch || !this.#isInUse()) this.#sort();
    else this.#addAtEnd();
  }

  #rowsMissingFrom(board) {
    const listed = new Set(board.orders.map((order) => order.id));
    return this.rows.filter((row) => !listed.has(row.order.id));
  }

  // A finger leaves no pointer behind, but browsers keep `:hover` where it last was.
  #isInUse() {
    const wasJustTouched = Date.now() - this.#touchedAt < REST_MILLISECONDS;
    return wasJustTouched || Boolean($("#orders:hover, #list :focus-visible, dialog:modal"));
  }

  #newRow(order) {
    const row = new OrderRow(order.id, this.openers);
    row.show(order, this.#board.health.now);
    row.makeRoomForReasons();
    row.settle();
    return row;
  }

  #sort() {
    const orders = this.#board.orders.slice(0, this.#length);
    const placeOf = (row) => row.node.offsetTop;
    const placesBefore = new Map(this.rows.map((row) => [row, placeOf(row)]));
    const rowOf = (order) => this.#rows.get(order.id) ?? this.#newRow(order);
    this.#rows = new Map(orders.map((order) => [order.id, rowOf(order)]));
    const nodes = this.rows.map((row) => row.node);
    const isSame =
      nodes.length === list.children.length && nodes.every((node, n) => node === list.children[n]);
    if (!isSame) list.replaceChildren(...nodes);
    for (const row of this.rows) row.makeRoomForReasons();
    const moved = this.rows.filter((row) => placesBefore.get(row) !== placeOf(row));
    for (const row of moved) row.settle();
    this.#reach = this.#length;
    this.#showWhatIsLeftOut();
  }

  #addAtEnd() {
    const newcomers = this.#board.orders.filter((order) => !this.#rows.has(order.id));
    for (const order of newcomers.slice(0, this.#length - this.#rows.size)) {
      const row = this.#newRow(order);
      this.#rows.set(order.id, row);
      list.append(row.node);
    }
    this.#showWhatIsLeftOut();
  }

  #settle() {
    for (const row of this.rows) row.settle();
  }

  #showWhatIsLeftOut() {
    const { matching, orders, search } = this.#board;
    const notShown = Math.max(matching - this.#rows.size, 0);
    const none = search ? "No order matches the search." : "There are no orders yet.";
    write($("#more span"), notShown ? `${amount(notShown)} more.` : matching ? "" : none);
    $("#more button").hidden = !notShown;

    const atRisk = orders.slice(0, this.#length).filter((order) => order.risk > 0);
    const onTop = new Set([...this.#rows.keys()].slice(0, atRisk.length));
    const nLower = atRisk.filter((order) => !onTop.has(order.id)).length;
    write($("#sort"), nLower ? `Sort: ${amount(nLower)} at risk below` : "Sort by risk");
    $("#sort").classList.toggle("urgent", nLower > 0);
  }
}
