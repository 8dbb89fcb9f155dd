// Building blocks. Users' text only ever enters a page as text nodes, through `el`.

const data = JSON.parse(document.getElementById("data").textContent);
const byId = (id) => document.getElementById(id);

/** An element from "tag.class.class", with attributes and children. Falsy children are skipped. */
function el(selector, attributes = {}, ...children) {
  const [tag, ...classes] = selector.split(".");
  const node = document.createElement(tag);
  node.classList.add(...classes);
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  node.append(...children.flat(2).filter(Boolean));
  return node;
}

/** Shows `items` in `parent`. While its key stays, an item keeps its node, and so its focus. */
function showList(parent, items, render, keyOf = JSON.stringify, update = () => {}) {
  const old = new Map([...parent.children].map((node) => [node.listKey, node]));
  const nodes = items.map((item) => {
    const listKey = keyOf(item);
    const node = old.get(listKey) ?? Object.assign(render(item), { listKey });
    old.delete(listKey);
    update(node, item);
    return node;
  });
  old.forEach((node) => {
    replaceContent(node);
    node.remove();
  });
  nodes.forEach((node, index) => {
    if (parent.children[index] !== node) parent.insertBefore(node, parent.children[index] ?? null);
  });
}

function panel(title, note, ...children) {
  const heading = el("div.heading", {}, el("h2", {}, title), el("span.note", {}, note));
  return el("section.panel", {}, heading, ...children);
}

function legend(entries) {
  const keys = Object.entries(entries).filter(([, text]) => text);
  return el(
    "div.legend",
    {},
    keys.map(([key, text]) => el("span", {}, el(`i.key-${key}`), text)),
  );
}

const bar = (fraction) => el("span.bar", { style: `--fill: ${100 * fraction}%` });

const tile = (label, value, note) =>
  el("div.tile", {}, label, el("strong", {}, value), el("small", {}, note));

function button(selector, text, onClick) {
  const node = el(`button.${selector}`, { type: "button" }, text);
  node.addEventListener("click", onClick);
  return node;
}

const tableRow = (tag, cells) =>
  el(
    "tr",
    {},
    cells.map((cell) => el(tag, {}, cell)),
  );

/** Sets a node's text only if it differs, so that a reader's selection outlasts a refresh. */
function setText(node, text) {
  if (node.textContent !== text) node.textContent = text;
}

/** A card that opens into what `fill` puts there. That is called when it is first opened. */
function card(kind, words, mark, fill) {
  const node = el(`details.card.${kind}`, {}, el("summary", {}, el("div", {}, words), mark));
  node.addEventListener("toggle", () => fill(node), { once: true });
  return node;
}

/** Empties a node, first letting go of the charts in it, which the window would keep alive. */
function replaceContent(node, ...children) {
  node.querySelectorAll(".js-plotly-plot").forEach((chart) => Plotly.purge(chart));
  node.replaceChildren(...children.filter(Boolean));
}
