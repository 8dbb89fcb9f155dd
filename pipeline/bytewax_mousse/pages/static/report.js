// The report: a backtest's entities, ranked by their changes, from data held in the page itself.

const report = JSON.parse(byId("data").textContent);
const LISTED_AT_ONCE = 300;

function chosenEntity() {
  const { entity } = currentPlace();
  return report.entities.find(({ name }) => name === entity) ?? report.entities[0];
}

function showEntities() {
  const query = byId("search").value.toLowerCase();
  const chosen = chosenEntity();
  const matching = report.entities.filter(({ name }) => name.toLowerCase().includes(query));
  const links = matching.slice(0, LISTED_AT_ONCE).map((entity) => ({
    name: entity.name,
    href: addressOf({ entity: entity.name }),
    state: entity.state,
    detail: entity.change_count ? plural(entity.change_count, "change") : entity.state,
    current: entity === chosen,
  }));
  showEntityLinks(links, matching.length);
}

function showChosen() {
  const entity = chosenEntity();
  showEntities();
  if (!entity) {
    const why = report.rejects.length
      ? "Every row was rejected."
      : "The input held no observations.";
    replaceContent(byId("main"), panel("Nothing to show", "", el("p.empty", {}, why)));
  } else {
    const view = entityView(entity.name);
    replaceContent(byId("main"), ...view.nodes);
    view.update(entity, {
      summary: `${plural(entity.rows, "row")} · ${plural(entity.change_count, "change")}`,
      whyNoChart: `Only the ${report.charted} entities that rank highest are charted.`,
    });
  }
  if (report.rejects.length)
    byId("main").append(panel("Rejects", "of the whole input", rejectsTable(report.rejects)));
}

byId("tiles").append(...report.facts.map(([label, value]) => tile(label, value)));
byId("status").append(el("span.note", {}, report.omitted));
byId("search").addEventListener("input", showEntities);
addEventListener("hashchange", showChosen);
showChosen();
