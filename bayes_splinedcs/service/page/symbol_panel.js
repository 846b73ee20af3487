// One symbol's day. It stands beside the orders in a wide window, and is a dialog in any other.

import { shapesOfDay } from "./day_chart.js";
import { $, element, fill, write } from "./dom.js";
import { call } from "./service.js";
import { oneAtATime } from "./turns.js";

const panel = $("#symbols");
const wide = matchMedia("(min-width: 1300px)"); // as in the style sheets

export class SymbolPanel {
  #chosen = null;
  #board = null;
  #refresh = oneAtATime(() => this.#showDay(this.#chosen ?? this.#board.symbols[0]));

  constructor() {
    const place = () => {
      panel.close();
      panel.open = wide.matches;
      if (this.#board) this.follow(this.#board);
    };
    place();
    wide.addEventListener("change", place);
    $("#symbol-list").addEventListener(
      "click",
      ({ target }) => target.value && this.open(target.value),
    );
  }

  open(symbol = this.#chosen) {
    this.#chosen = symbol;
    if (!panel.open) panel.showModal();
    if (this.#board) this.follow(this.#board);
  }

  follow(board) {
    this.#board = board;
    this.#chosen ??= board.orders[0]?.symbol;
    const buttonFor = (value) =>
      element("button", { className: "link", value }, this.#labelOf(value));
    fill($("#symbol-list"), ...board.symbols.map(buttonFor));
    if (panel.open) this.#refresh();
  }

  #labelOf(symbol) {
    return this.#board.halted.includes(symbol) ? `${symbol} (halted)` : symbol;
  }

  async #showDay(symbol) {
    if (symbol === undefined) return;
    try {
      const day = await call(`symbols/${encodeURIComponent(symbol)}`);
      const cautions = day.cautions.map((text) => element("li", { className: "caution" }, text));
      write($("#symbol-title"), `${this.#labelOf(day.symbol)} on ${day.day}`);
      fill($("#chart"), ...shapesOfDay(day));
      fill($("#why"), ...cautions, ...day.why.map((text) => element("li", {}, text)));
      $("#day").hidden = false;
    } catch (error) {
      write($("#symbol-title"), `${symbol}: ${error.message}`);
      $("#day").hidden = true;
    }
  }
}
