// The report: a backtest's incidents and entities, from data held in the page itself.

const LISTED_AT_ONCE = 300;

const entities = new Map(data.entities.map((entity) => [entity.name, entity]));
const unscored = new Set(data.unscored.incidents);
const hasLabels = "caught" in data.verdicts;
const hasOverview =
  data.incidents.open.total + data.incidents.over.total > 0 || hasLabels || data.trials.length > 1;

const has = (text) => text.toLowerCase().includes(searchText());

const source = {
  link: ({ entity }) => entityLink({ entity }),
  evidence: ({ id }) => data.evidence[id],
  refresh: () => refreshView(),
  remark: ({ id }) => unscored.has(id) && "not scored",
  caption({ entity }, metric, { onset_row: onset, row }) {
    const href = addressOf({ entity, metric, row: onset ?? row });
    return entities.get(entity)?.series
      ? el("a", { href, title: "Show all of it" }, metric)
      : metric;
  },
};

let refreshView = () => {};

/** None on the overview, which a report with nothing to list there does not have. */
const chosenName = () =>
  currentPlace().entity ?? (hasOverview ? undefined : data.entities[0]?.name);

function matchingGroups({ groups, total }) {
  if (!searchText()) return { groups, total };
  const narrowed = groups.map((group) => {
    const members = group.members.filter(({ terms }) => has(terms));
    return { ...group, members, matching: members.length };
  });
  const left = narrowed.filter(({ matching }) => matching);
  return { groups: left, total: left.length };
}

function overview() {
  const open = groupsPanel("open", "Open at the end", "the worst first", source);
  const over = groupsPanel("over", "Over", "the worst first", source);
  const matches = ({ entity, close_up: { names } }) => [entity, ...names].some(has);
  const verdicts = hasLabels && verdictsPanel(data.verdicts, source, matches);
  return {
    nodes: [
      data.trials.length > 1 && trialsPanel(data.trials),
      verdicts.node,
      open.node,
      over.node,
    ],
    refresh() {
      const [stillOpen, ended] = [data.incidents.open, data.incidents.over].map(matchingGroups);
      const none = searchText() ? "No incident matches the search." : "There was no incident.";
      if (verdicts) verdicts.show();
      open.update(stillOpen, ended.total ? "" : none, !hasLabels);
      over.update(ended, "", !hasLabels && !stillOpen.total);
    },
  };
}

function reportedEntityView(entity) {
  const view = entityView(entity.name, `entity ${entity.name}`, source);
  const metrics = entity.series && metricView(entity, `entity ${entity.name}`);
  const whyNoMetrics = "The report has no room for this entity's metrics. Ask mousse explain.";
  const noMetrics = data.has_values && panel("Any metric", whyNoMetrics);
  return {
    nodes: [hasOverview && backLink(), view.timeline, metrics?.node ?? noMetrics, view.changes],
    start() {
      view.update(entity, {
        summary: joined(plural(entity.rows, "row"), plural(entity.change_count, "change")),
        whyNoChart: `Only the ${data.charted} entities that rank highest are charted.`,
      });
      metrics?.show(currentPlace());
    },
  };
}

/** The names that share the most pairs of letters with this one. */
function similarNames(name) {
  const pairsOf = (text) =>
    new Set([...text.toLowerCase()].map((_, at, all) => all[at - 1] + all[at]));
  const wanted = pairsOf(name);
  const likeness = (other) => {
    const own = pairsOf(other);
    return (2 * [...own].filter((pair) => wanted.has(pair)).length) / (own.size + wanted.size);
  };
  const ranked = [...entities.keys()]
    .map((other) => [likeness(other), other])
    .sort((a, b) => b[0] - a[0]);
  return ranked
    .slice(0, 3)
    .filter(([share]) => share >= 0.5)
    .map(([, entity]) => ({ entity }));
}

function chosenView() {
  const name = chosenName();
  if (entities.has(name)) return reportedEntityView(entities.get(name));
  if (name !== undefined)
    return {
      nodes: [backLink(), notFound(name, "This report does not hold it.", similarNames(name))],
    };
  if (hasOverview) return overview();
  const why = data.rejects.length ? "Every row was rejected." : "The input held no observations.";
  return { nodes: [panel("Nothing to show", "", el("p.empty", {}, why))] };
}

/** An entity that the search finds by a metric is linked to that metric's plot. */
function linkOf({ name, state, change_count: changes, series, incidents }) {
  const metric = has(name) ? undefined : series?.names.find(has);
  if (!has(name) && !metric && !incidents.some(({ terms }) => has(terms))) return null;
  const figure =
    changes && !["silent", "warming"].includes(state) ? plural(changes, "change") : state;
  const href = addressOf({ entity: name, metric });
  return { name, href, state, detail: metric ?? figure, current: name === chosenName() };
}

function showEntities() {
  const links = data.entities.map(linkOf).filter(Boolean);
  showEntityLinks(links.slice(0, LISTED_AT_ONCE), links.length);
}

function route() {
  const { nodes, start, refresh } = chosenView();
  const rejects =
    data.rejects.length && panel("Rejects", "of the whole input", rejectsTable(data.rejects));
  replaceContent(byId("main"), ...nodes, rejects);
  refreshView = refresh ?? (() => {});
  showEntities();
  start?.();
  refreshView();
}

byId("tiles").append(...data.facts.map((fact) => tile(...fact)));
byId("status").append(el("span.note", {}, data.omitted));
byId("warnings").classList.add("minor");
showWarnings(plural(data.warnings.length, "warning"), data.warnings);
offerZones(data.zone ?? "UTC", route);
onSearch(() => {
  showEntities();
  refreshView();
});
addEventListener("hashchange", route);
route();
