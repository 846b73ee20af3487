// The day's page: its parts, and what each of them follows.

import { $, onPress } from "./dom.js";
import { askForToken, onceConnected } from "./login.js";
import { OrderEntry } from "./order_entry.js";
import { OrderList } from "./order_list.js";
import { mayNotFinish } from "./order_row.js";
import { OrderView } from "./order_view.js";
import { Remedies } from "./remedies.js";
import { SheetEntry } from "./sheet_entry.js";
import { showFreshness, showStatus } from "./status.js";
import { SymbolPanel } from "./symbol_panel.js";
import { Watch } from "./watch.js";

const entry = new OrderEntry();
const sheet = new SheetEntry();
const view = new OrderView();
const symbols = new SymbolPanel();
const remedies = new Remedies(showRemedies);
const list = new OrderList({
  refresh: () => watch.refresh(),
  openOrder(id) {
    view.open(id);
    showRemedies();
  },
  openSymbol: (symbol) => symbols.open(symbol),
});

const watch = new Watch({
  load: () => list.load(),
  show(board) {
    showStatus(board);
    list.show(board);
    for (const part of [entry, sheet, view, symbols]) part.follow(board);
    const onScreen = list.rows.filter((row) => row.isOnScreen).map((row) => row.order);
    const seen = view.line ? [view.line, ...onScreen] : onScreen;
    remedies.update(seen.filter(mayNotFinish), board.health.latest_bar);
    showRemedies();
  },
  showTrouble(trouble) {
    const lacksToken = trouble?.status === 401;
    if (lacksToken) askForToken();
    showFreshness(lacksToken ? new Error("The service needs its token.") : trouble);
    view.showTrouble(trouble);
  },
});

function showRemedies() {
  for (const row of list.rows) row.showRemedy(remedies.of(row.order.id));
  view.showRemedy(remedies.of(view.line?.id));
}

document.addEventListener("orderchange", ({ detail: id }) => {
  remedies.forget(id);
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
