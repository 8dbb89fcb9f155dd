// The dashboard: asks its server for the fleet, and for one entity if chosen, once a second.

const POLL_MS = 1000;
const STALE_SECONDS = 10;
const STATES = {
  alarmed: "Has an open incident",
  silent: "Has stopped reporting while others go on",
  muted: "Has an open incident, in a maintenance window",
  warming: "Still learning what is usual",
  quiet: "Behaving as usual",
};

let stateFilter = "";
let view;
let latestRequest = 0;

async function ask(path, parameters) {
  const signal = AbortSignal.timeout(10 * POLL_MS);
  const response = await fetch(`${path}?${new URLSearchParams(parameters)}`, { signal });
  if (!response.ok) throw new Error(`${path}: ${response.status}`);
  return response.json();
}

function showStatus(tone, text) {
  byId("status").replaceChildren(el(`span.dot.${tone}`), text);
}

function showConnection({ problem, idle_seconds: idle, foreign_messages: foreign }) {
  if (problem) showStatus("alarmed", problem);
  else if (idle === null) showStatus("warming", "Waiting for output");
  else if (idle > STALE_SECONDS) showStatus("silent", `No output for ${duration(1000 * idle)}`);
  else showStatus("quiet", "Live");
  if (foreign)
    byId("status").append(` · skipped ${plural(foreign, "message")} that mousse did not write`);
}

function stateTile(state) {
  const label = state[0].toUpperCase() + state.slice(1);
  const button = el(
    "button.tile",
    { id: state, title: STATES[state] },
    el(`span.dot.${state}`),
    label,
    el("strong"),
  );
  button.addEventListener("click", () => {
    stateFilter = stateFilter === state ? "" : state;
    refresh();
  });
  return button;
}

function showFleet({ states, totals, entities, matching, topics }) {
  for (const [id, number] of Object.entries({ ...states, ...totals })) {
    byId(id).querySelector("strong").textContent = count(number);
  }
  for (const state in STATES) byId(state).setAttribute("aria-pressed", state === stateFilter);
  byId("alarmed").classList.toggle("urgent", states.alarmed > 0);
  const place = currentPlace();
  const links = entities.map(({ topic, name, state }) => ({
    name,
    href: addressOf({ topic, entity: name }),
    state,
    detail: topics > 1 ? `${topic} · ${state}` : state,
    current: place.topic === topic && place.entity === name,
  }));
  showEntityLinks(links, matching);
}

const linkTo = ({ topic, entity }) =>
  el("a.entity", { href: addressOf({ topic, entity }) }, entity);

const evidence = ({ id }) => ask("api/incident", { id }).catch(() => null);

/** A view has `nodes`, may name a `subject` whose details it wants, and can `show` the answers. */
function frontView() {
  const source = { link: linkTo, evidence };
  const broken = groupsPanel("open", "Broken now", "the worst first", source);
  const over = groupsPanel("over", "Over", "the latest first", source);
  const feed = el("div", { id: "feed" });
  const changes = panel("Changes", "the latest first", feed);
  const rejects = el("div");
  return {
    nodes: [broken.node, over.node, changes, panel("Rejects", "by reason", rejects)],
    show(fleet) {
      const whyNone = !fleet.topics
        ? "Nothing has arrived yet. Is “mousse run” going, with the same --name?"
        : `No open incident${byId("search").value ? " matches the search" : ""}.`;
      broken.update(fleet.incidents.open, whyNone, true);
      over.update(fleet.incidents.over, "", false);
      changes.hidden = !fleet.changes.length;
      showList(
        feed,
        fleet.changes,
        (change) => changeCard(change, linkTo(change)),
        (change) => change.id,
      );
      showList(rejects, [fleet.rejects], (reasons) =>
        reasons.length ? rejectsTable(reasons) : el("p.empty", {}, "No message has been rejected."),
      );
    },
  };
}

function liveEntityView({ topic, entity: name }) {
  const { nodes, update } = entityView(name, evidence);
  const unknown = { changes: [], change_count: 0 };
  return {
    nodes: [el("a.back", { href: "#" }, "← All incidents"), ...nodes],
    subject: { topic, entity: name },
    show(_, entity) {
      const last = isDate(entity?.time ?? null) ? ` · last at ${instant(entity.time)} UTC` : "";
      update(entity ?? unknown, {
        summary: entity
          ? `${entity.state} · ${topic} · ${plural(entity.rows, "row")}${last}`
          : topic,
        whyNoChart: "No recent residuals of this entity are held.",
      });
    },
  };
}

async function refresh() {
  const request = ++latestRequest;
  let fleet, entity;
  try {
    fleet = await ask("api/fleet", { search: byId("search").value, state: stateFilter });
    entity = view.subject && (await ask("api/entity", view.subject));
  } catch {
    return showStatus("alarmed", "The dashboard's server does not answer");
  }
  if (request !== latestRequest) return;
  showConnection(fleet);
  showFleet(fleet);
  view.show(fleet, entity);
}

function route() {
  const place = currentPlace();
  view = "entity" in place ? liveEntityView(place) : frontView();
  replaceContent(byId("main"), ...view.nodes);
}

async function poll() {
  try {
    if (!document.hidden) await refresh();
  } finally {
    setTimeout(poll, POLL_MS);
  }
}

byId("tiles").append(
  ...Object.keys(STATES).map(stateTile),
  Object.assign(tile("Changes"), { id: "change-total" }),
  Object.assign(tile("Rejects"), { id: "reject-total" }),
);
byId("search").addEventListener("input", refresh);
addEventListener("hashchange", () => {
  route();
  refresh();
});
route();
poll();
