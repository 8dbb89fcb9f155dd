// What surrounds a page's main column: the warnings, the time zone, the search and the entities.

/** The address of a view, and back. A garbled address leads to the front page. */
const addressOf = (place) =>
  `#${new URLSearchParams(Object.entries(place).filter(([, value]) => (value ?? "") !== ""))}`;
const currentPlace = () => Object.fromEntries(new URLSearchParams(location.hash.slice(1)));

const searchText = () => byId("search").value.trim().toLowerCase();
const entityLink = ({ topic, entity }) =>
  el("a.entity", { href: addressOf({ topic, entity }) }, entity);
const backLink = () => el("a.back", { href: "#" }, "← Overview");

function showWarnings(heading, warnings) {
  byId("warnings").hidden = !warnings.length;
  setText(byId("warnings").querySelector("strong"), heading);
  showList(byId("warnings").querySelector("ul"), warnings, (text) => el("li", {}, text));
}

/** Offers `first` and shows times in it, until the reader chooses another zone. */
function offerZones(first, onChange) {
  const picker = byId("zone");
  const own = Intl.DateTimeFormat().resolvedOptions().timeZone;
  const usual = [...new Set([useZone(first) ? first : "UTC", "UTC", own])];
  const others = Intl.supportedValuesOf("timeZone").filter((name) => !usual.includes(name));
  const options = (names) => names.map((name) => el("option", {}, name));
  picker.replaceChildren(...options(usual), el("optgroup", { label: "Others" }, options(others)));
  picker.onchange = () => {
    picker.dataset.chosen = useZone(picker.value);
    zooms.clear();
    onChange();
  };
}

/** `refresh` lists the matches, and may wait. Enter then goes to the best one. */
function onSearch(refresh) {
  byId("search").addEventListener("input", refresh);
  byId("search").addEventListener("keydown", async ({ key }) => {
    if (key !== "Enter") return;
    await refresh();
    const links = [...byId("entities").children];
    (links.find(({ title }) => title.toLowerCase() === searchText()) ?? links[0])?.click();
  });
}

/** The side list, of the first `links` among `total` entities that match. */
function showEntityLinks(links, total) {
  showList(byId("entities"), links, ({ name, href, state, detail, current }) =>
    el(
      "a",
      { href, title: name, "aria-current": current },
      el(`span.dot.${state}`, { title: data.states[state] }),
      el("span.name", {}, name),
      el("small", {}, detail),
    ),
  );
  const cut = `The first ${links.length} of ${count(total)}. Search by name or by metric.`;
  const none = searchText() ? "No entity or metric matches." : "No entities to list.";
  setText(byId("entities-note"), total > links.length ? cut : total ? "" : none);
}

/** For a link to an entity that is not there. `similar` are places. */
function notFound(name, why, similar) {
  const links = similar.map(entityLink).flatMap((link, index) => [index > 0 && ", ", link]);
  return el(
    "section.panel.not-found",
    {},
    el("h2", {}, `There is no entity named “${name}”`),
    el("p", {}, why),
    links.length > 0 && el("p", {}, "Did you mean ", links, "?"),
  );
}

// On a phone the main column lies below the list, where a click would seem to do nothing.
byId("entities").addEventListener("click", () => {
  if (matchMedia("(max-width: 820px)").matches) setTimeout(() => byId("main").scrollIntoView());
});
