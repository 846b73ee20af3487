// Making and changing elements. Names come from users, so they enter only as text, never as markup.

const SETTLING_MILLISECONDS = 600; // longer than a double click

export const $ = (selector, within = document) => within.querySelector(selector);

export function element(tag, properties = {}, ...children) {
  const node = Object.assign(document.createElement(tag), properties);
  node.append(...children);
  return node;
}

// Unchanged text is left alone, which keeps a selection, and a screen reader quiet.
export function write(node, text) {
  if (node.textContent !== text) node.textContent = text;
}

// Show a sentence, or hide its place if there is none.
export function say(node, text) {
  write(node, text);
  node.hidden = !text;
}

// Replace what a node holds, unless it would look the same.
export function fill(node, ...children) {
  const fresh = node.cloneNode();
  fresh.append(...children);
  if (!fresh.isEqualNode(node)) node.replaceChildren(...fresh.childNodes);
}

export const paragraph = (text, className = "") => element("p", { className }, text);

export function bullets(sentences, className = "") {
  return element("ul", { className }, ...sentences.map((text) => element("li", {}, text)));
}

// A heading, and pairs of a name and its value.
export function facts(heading, pairs, ...notes) {
  const items = pairs.flatMap(([name, value]) => [
    element("dt", {}, name),
    element("dd", {}, value),
  ]);
  return element("section", {}, element("h3", {}, heading), element("dl", {}, ...items), ...notes);
}

export function table(headings, rows) {
  const row = (tag, cells) => element("tr", {}, ...cells.map((cell) => element(tag, {}, cell)));
  const head = element("thead", {}, row("th", headings));
  const body = element("tbody", {}, ...rows.map((cells) => row("td", cells)));
  return element("table", {}, head, body);
}

// Buttons

const objections = new WeakMap(); // each button's reasons not to be pressed

// A button that is `disabled` loses the focus, so ours only say that they are.
export function block(button, reason, isBlocked) {
  const reasons = objections.get(button) ?? new Set();
  if (isBlocked) reasons.add(reason);
  else reasons.delete(reason);
  objections.set(button, reasons);
  button.ariaDisabled = reasons.size > 0;
}

// A button that has just moved or changed its meaning is not the one that was aimed at.
export function settle(button) {
  const reason = Symbol("settling");
  block(button, reason, true);
  setTimeout(block, SETTLING_MILLISECONDS, button, reason, false);
}

// Act once for each press: not on a double click's second half, nor while the first is under way.
export function onPress(button, action) {
  button.addEventListener("click", async (event) => {
    event.preventDefault();
    if (event.detail > 1 || button.ariaDisabled === "true") return;
    block(button, "busy", true);
    try {
      await action();
    } finally {
      block(button, "busy", false);
    }
  });
}
