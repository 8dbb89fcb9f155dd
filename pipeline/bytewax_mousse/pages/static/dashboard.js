// The dashboard: asks its server for the fleet, and for one entity if chosen, once a second.

const POLL_MS = 1000;
const HIDDEN_POLL_MS = 15_000; // A tab in the background still shows a warning in its title.
const RARE_STATES = ["unknown", "muted", "idle"]; // Their tiles show only when they are not 0.
const TITLE = document.title;

let stateFilter = "";
let view;
let latest = {}; // The server's last answers.
let requests = 0;
let shownRequest = 0;
let offeredZone;

async function ask(path, parameters) {
  const signal = AbortSignal.timeout(10 * POLL_MS);
  const response = await fetch(`${path}?${new URLSearchParams(parameters)}`, { signal });
  if (!response.ok) throw new Error(`${path}: ${response.status}`);
  return response.json();
}

const source = {
  link: entityLink,
  evidence: ({ id }) => ask("api/incident", { id }).catch(() => null),
  refresh: () => refresh(),
};

const total = (states) => Object.values(states).reduce((sum, number) => sum + number, 0);

/** What is left of the last answers when the server gives no more. */
function withoutServer({ fleet, entity }) {
  const unknown = (each) => ({ ...each, state: "unknown" });
  const none = Object.fromEntries(Object.keys(data.states).map((state) => [state, 0]));
  return {
    fleet: {
      ...fleet,
      warnings: ["The dashboard's server does not answer"],
      states: { ...none, unknown: total(fleet.states) },
      entities: fleet.entities.map(unknown),
    },
    entity: entity && (entity.similar ? entity : unknown(entity)),
  };
}

function showConnection({ warnings, states, foreign_messages: foreign }) {
  const [tone, text] = warnings.length
    ? ["alarmed", "Blind"]
    : total(states)
      ? ["quiet", "Live"]
      : ["warming", "Waiting for output"];
  const skipped = foreign && `skipped ${plural(foreign, "message")} that mousse did not write`;
  showList(byId("status"), [joined(text, skipped)], (words) =>
    el("span", {}, el(`span.dot.${tone}`), words),
  );
  const heading = states.unknown
    ? `The state of ${plural(states.unknown, "entity", "entities")} is unknown`
    : "Some input is not being watched";
  showWarnings(heading, warnings);
  const broken = states.alarmed + states.silent;
  document.title = `${warnings.length ? "⚠ Blind · " : broken ? `(${count(broken)}) ` : ""}${TITLE}`;
}

function setFilter(state) {
  stateFilter = state;
  refresh();
}

function stateTile([state, meaning]) {
  const label = [el(`span.dot.${state}`), capitalised(state), el("strong")];
  const node = button("tile", label, () => setFilter(stateFilter === state ? "" : state));
  return Object.assign(node, { id: state, title: meaning, hidden: RARE_STATES.includes(state) });
}

function showFleet({ states, totals, entities, matching, filtered, topics }) {
  for (const [id, number] of Object.entries({ ...states, ...totals }))
    setText(byId(id).querySelector("strong"), count(number));
  for (const state in data.states) {
    byId(state).setAttribute("aria-pressed", state === stateFilter);
    byId(state).hidden = RARE_STATES.includes(state) && !states[state] && state !== stateFilter;
  }
  for (const state of ["alarmed", "silent", "unknown"])
    byId(state).classList.toggle("urgent", states[state] > 0);
  const place = currentPlace();
  const links = entities.map(({ topic, name, state }) => ({
    name,
    href: addressOf({ topic, entity: name }),
    state,
    detail: joined(topics > 1 && topic.split(".repartition.").at(-1), state),
    current: (place.topic ?? topic) === topic && place.entity === name,
  }));
  showEntityLinks(links, matching);
  byId("entities-note").hidden = filtered > 0 && !matching;
  byId("unfilter").hidden = !filtered;
  const hidden = searchText()
    ? plural(filtered, "match", "matches")
    : plural(filtered, "entity", "entities");
  setText(byId("unfilter"), `The filter “${stateFilter}” hides ${hidden}. Show all.`);
}

function whyNothingIsBroken({ topics, states, warnings }) {
  if (states.unknown || (topics && warnings.length))
    return "No incident was open when last heard. What is broken now is unknown.";
  if (!topics) return "Nothing has arrived yet. Is “mousse run” going, with the same --name?";
  return searchText() ? "No open incident matches the search." : "No open incident.";
}

function muteLine({ entities, features, until }) {
  const what = features.length
    ? `${features.join(", ")} of ${entities.join(", ")}`
    : entities.join(", ");
  return el(
    "p",
    {},
    el("b", {}, what),
    isDate(until) ? ` until ${instant(until)}` : " from the next record on",
  );
}

/** A view has `nodes`, may name a `subject` whose details it wants, and can `show` the answers. */
function frontView() {
  const broken = groupsPanel("open", "Broken now", "the worst first", source);
  const over = groupsPanel("over", "Over", "the latest first", source);
  const [mutes, feed, rejects] = [
    el("div", { id: "mutes" }),
    el("div.scrolling", { id: "feed" }),
    el("div"),
  ];
  const muted = panel("Muted", "their incidents page nobody", mutes);
  const changes = panel("Changes", "the latest first", feed);
  return {
    nodes: [broken.node, muted, over.node, changes, panel("Rejects", "by reason", rejects)],
    show(fleet) {
      broken.update(fleet.incidents.open, whyNothingIsBroken(fleet), true);
      over.update(fleet.incidents.over, "", false);
      muted.hidden = !fleet.mutes.length;
      showList(mutes, fleet.mutes, muteLine);
      changes.hidden = !fleet.changes.length;
      showList(
        feed,
        fleet.changes,
        (change) => changeCard(change, source),
        ({ id, is_return: isReturn }) => id + isReturn,
      );
      showList(rejects, [fleet.rejects], (reasons) =>
        reasons.length ? rejectsTable(reasons) : el("p.empty", {}, "No message has been rejected."),
      );
    },
  };
}

function liveEntityView({ topic = "", entity: name }) {
  const { timeline, changes, update } = entityView(name, `entity ${topic} ${name}`, source);
  const missing = el("div");
  const why =
    "Nothing of it is in the output that the dashboard has read, so its state is unknown.";
  timeline.hidden = changes.hidden = true;
  return {
    nodes: [backLink(), missing, timeline, changes],
    subject: { topic, entity: name },
    show(_, entity) {
      if (!entity) return;
      timeline.hidden = changes.hidden = Boolean(entity.similar);
      showList(missing, entity.similar ? [entity.similar] : [], (similar) =>
        notFound(name, why, similar),
      );
      if (entity.similar) return;
      const last = isDate(entity.time) && `last at ${instant(entity.time)}`;
      update(entity, {
        summary: joined(entity.topic, entity.rows && plural(entity.rows, "row"), last),
        whyNoChart: "No recent residuals of this entity are held.",
      });
    },
  };
}

function show({ fleet, entity }) {
  if (!fleet) return showWarnings("Nothing is known", ["The dashboard's server does not answer"]);
  if (offeredZone !== (fleet.zone ?? data.zone ?? "UTC") && !byId("zone").dataset.chosen) {
    offerZones((offeredZone = fleet.zone ?? data.zone ?? "UTC"), changeView);
    route();
  }
  showConnection(fleet);
  showFleet(fleet);
  view.show(fleet, entity);
}

async function refresh() {
  const [request, { subject }] = [++requests, view];
  const more = Object.fromEntries([...listedMembers].map(([id, most]) => [`more.${id}`, most]));
  let answers;
  try {
    const fleet = await ask("api/fleet", { search: searchText(), state: stateFilter, ...more });
    answers = { fleet, entity: subject && (await ask("api/entity", subject)) };
  } catch {
    answers = latest.fleet ? withoutServer(latest) : {};
  }
  if (request < shownRequest || subject !== view.subject) return;
  shownRequest = request;
  show((latest = answers));
}

function route() {
  const place = currentPlace();
  view = "entity" in place ? liveEntityView(place) : frontView();
  replaceContent(byId("main"), ...view.nodes);
}

function changeView() {
  latest.entity = null;
  route();
  refresh();
}

async function poll() {
  try {
    await refresh();
  } finally {
    setTimeout(poll, document.hidden ? HIDDEN_POLL_MS : POLL_MS);
  }
}

byId("tiles").append(
  ...Object.entries(data.states).map(stateTile),
  Object.assign(tile("Changes"), { id: "change-total" }),
  Object.assign(tile("Rejects"), { id: "reject-total" }),
);
byId("warnings").classList.add("blind");
byId("entities-note").after(
  Object.assign(
    button("more", "", () => setFilter("")),
    { id: "unfilter", hidden: true },
  ),
);
onSearch(refresh);
addEventListener("hashchange", changeView);
document.addEventListener("visibilitychange", refresh);
route();
poll();
