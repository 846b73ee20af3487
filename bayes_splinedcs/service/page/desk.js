// The day's page: its parts, and what each of them follows.

import { $, onPress } from "./dom.js";
import { askForToken, onceConnected } from "./login.js";
import { OrderEntry } from "./order_entry.js";
import { OrderList } from "./order_list.js";
import { OrderView } from "./order_view.js";
import { RowRemedies } from "./row_remedies.js";
import { SheetEntry } from "./sheet_entry.js";
import { showFreshness, showStatus } from "./status.js";
import { SymbolPanel } from "./symbol_panel.js";
import { Watch } from "./watch.js";

const entry = new OrderEntry();
const sheet = new SheetEntry();
const view = new OrderView();
const symbols = new SymbolPanel();
const remedies = new RowRemedies();
const list = new OrderList({
  refresh: () => watch.refresh(),
  openOrder: (id) => view.open(id),
  openSymbol: (symbol) => symbols.open(symbol),
});

const watch = new Watch({
  load: () => list.load(),
  show(board) {
    showStatus(board);
    list.show(board);
    for (const part of [entry, view, symbols]) part.follow(board);
    remedies.update(list.rows);
  },
  showTrouble(trouble) {
    const lacksToken = trouble?.status === 401;
    if (lacksToken) askForToken();
    showFreshness(lacksToken ? new Error("The service needs its token.") : trouble);
    view.showTrouble(trouble);
  },
});

document.addEventListener("orderchange", ({ detail: id }) => {
  for (const row of list.rows.filter((each) => each.order.id === id)) remedies.forget(row);
  watch.refresh();
});
for (const button of document.querySelectorAll("[data-closes]")) {
  button.addEventListener("click", () => button.closest("dialog").close());
}
onPress($("#open-entry"), () => entry.open().catch(showFreshness));
onPress($("#open-sheet"), () => sheet.open());
onPress($("#open-symbols"), () => symbols.open());
onceConnected(() => watch.refresh());
watch.start();
