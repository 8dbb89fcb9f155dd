// The report: a backtest's incidents and entities, from data held in the page itself.

const report = JSON.parse(byId("data").textContent);
const LISTED_AT_ONCE = 300;

const evidence = ({ id }) => report.evidence[id];
const hasIncidents = report.incidents.open.total + report.incidents.over.total > 0;

/** None on the front page, which a report without incidents does not have. */
function chosenEntity() {
  const { entity } = currentPlace();
  const named = report.entities.find(({ name }) => name === entity);
  return named ?? (hasIncidents ? undefined : report.entities[0]);
}

function showFront() {
  const link = ({ entity }) => el("a.entity", { href: addressOf({ entity }) }, entity);
  const open = groupsPanel("open", "Open at the end", "the worst first", { link, evidence });
  const over = groupsPanel("over", "Over", "the worst first", { link, evidence });
  replaceContent(byId("main"), open.node, over.node);
  open.update(report.incidents.open, "", true);
  over.update(report.incidents.over, "", !report.incidents.open.total);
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
  if (!entity && hasIncidents) {
    showFront();
  } else if (!entity) {
    const why = report.rejects.length
      ? "Every row was rejected."
      : "The input held no observations.";
    replaceContent(byId("main"), panel("Nothing to show", "", el("p.empty", {}, why)));
  } else {
    const view = entityView(entity.name, evidence);
    const back = hasIncidents ? [el("a.back", { href: "#" }, "← All incidents")] : [];
    replaceContent(byId("main"), ...back, ...view.nodes);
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
