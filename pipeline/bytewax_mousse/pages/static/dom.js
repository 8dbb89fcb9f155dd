// Building blocks. Users' text only ever enters a page as text nodes, through `el`.

const byId = (id) => document.getElementById(id);

/** An element from "tag.class.class", with attributes and children. Falsy children are skipped. */
function el(selector, attributes = {}, ...children) {
  const [tag, ...classes] = selector.split(".");
  const node = document.createElement(tag);
  node.classList.add(...classes);
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  node.append(...children.flat().filter(Boolean));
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

const tile = (label, value) => el("div.tile", {}, label, el("strong", {}, value));

/** The side list, of the first `links` among `total` entities that match. */
function showEntityLinks(links, total) {
  showList(byId("entities"), links, ({ name, href, state, detail, current }) =>
    el(
      "a",
      { href, title: name, "aria-current": current },
      el(`span.dot.${state}`),
      el("span.name", {}, name),
      el("small", {}, detail),
    ),
  );
  const cut = `The first ${links.length} of ${count(total)}. Search to find the others.`;
  byId("entities-note").textContent =
    total > links.length ? cut : total ? "" : "No entities to list.";
}

/** The address of an entity's view, and back. A garbled address leads to the front page. */
const addressOf = (place) => `#${new URLSearchParams(place)}`;
const currentPlace = () => Object.fromEntries(new URLSearchParams(location.hash.slice(1)));
