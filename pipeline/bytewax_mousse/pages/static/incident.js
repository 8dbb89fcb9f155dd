// Incidents: a card that opens into plots of what moved, and lists of them by group.

// What the reader has opened or closed, by id. A card is made anew with each of its records.
const opened = new Map();

const toneOf = ({ state, muted, band }) =>
  state === "recovered" ? "quiet" : state !== "open" || muted ? "muted" : band;

function remembering(details, id, openAtFirst) {
  details.open = opened.get(id) ?? openAtFirst;
  details.firstChild.addEventListener("click", ({ target }) => {
    if (!target.closest("a")) opened.set(id, !details.open);
  });
  return details;
}

function badge(incident) {
  const { state, muted, band, severity } = incident;
  const title = `${band}: ${amount(severity)} times its usual spread`;
  return el(`span.badge.${toneOf(incident)}`, { title }, state !== "open" ? state : muted ? "muted" : band);
}

function howLong({ state, since, lasted, severity, band }) {
  const span = state === "open" ? `Open for ${lasted}, since ${since}` : `Lasted ${lasted} from ${since}`;
  return `${span} · severity ${amount(severity)}${state === "open" ? "" : ` (${band})`}`;
}

/** `source` has `link(incident)`, which may be null, and `evidence(incident)`, which may wait. */
function incidentCard(incident, source, openAtFirst) {
  const words = el("div", {}, el("p", {}, source.link(incident), incident.what), el("p.note"));
  const card = el("details.incident", {}, el("summary", {}, words, badge(incident)));
  const fill = async () => explainIncident(card, incident, await source.evidence(incident));
  card.addEventListener("toggle", fill, { once: true });
  return remembering(card, incident.id, openAtFirst);
}

function explainIncident(card, incident, evidence) {
  if (!evidence) return card.append(el("p.explanation.note", {}, "Its details are not held."));
  const facts = `${plural(evidence.changes, "change")} · as of row ${count(evidence.seq)} · id ${incident.id}`;
  const ended = evidence.end_row !== null && "end";
  const keys = { observed: "observed", expected: "expected before", onset: "onset", end: ended };
  showEvidence(card, evidence, keys, facts);
}

function showIncidents(parent, incidents, source, openFirst) {
  showList(
    parent,
    incidents,
    (incident) => incidentCard(incident, source, openFirst && incident === incidents[0]),
    ({ id, revision, state }) => `${id} ${revision} ${state}`,
    (card, incident) => (card.querySelector(".note").textContent = howLong(incident)),
  );
}

function groupNode(group, isFirst) {
  if (group.size === 1) return el("div", {}, el("div.members"));
  const summary = el("summary", {}, el("div", {}, el("h3"), el("p.note")), el("span"));
  const node = el("details.group", {}, summary, el("div.members"), el("p.note.rest"));
  return remembering(node, `group ${group.id}`, isFirst);
}

function fillGroup(node, { title, size, open, matching, members }, source, isFirst) {
  showIncidents(node.querySelector(".members"), members, source, isFirst);
  if (size === 1) return;
  const [words, mark] = node.firstChild.children;
  words.firstChild.textContent = title;
  words.lastChild.textContent = open
    ? `${count(open)} still open${open < size ? ` · ${count(size - open)} over` : ""}`
    : "All over";
  mark.replaceChildren(badge(members[0]));
  const rest = matching - members.length;
  node.lastChild.textContent = rest ? `And ${count(rest)} more. Search to find them.` : "";
}

/** A panel of groups. `unfoldFirst` says whether the first starts open, with its plots. */
function groupsPanel(id, title, order, source) {
  const list = el("div", { id });
  const none = el("p.empty");
  const node = panel(title, order, list, none);
  function update({ groups, total }, whyNone, unfoldFirst) {
    const isFirst = (group) => unfoldFirst && group === groups[0];
    showList(
      list,
      groups,
      (group) => groupNode(group, isFirst(group)),
      (group) => `${group.id} ${group.size > 1}`,
      (child, group) => fillGroup(child, group, source, isFirst(group)),
    );
    const cut = total > groups.length ? ` · the first ${groups.length} of ${count(total)} groups` : "";
    node.querySelector(".heading .note").textContent = order + cut;
    none.textContent = whyNone;
    none.hidden = total > 0;
    node.hidden = !total && !whyNone;
  }
  return { node, update };
}
