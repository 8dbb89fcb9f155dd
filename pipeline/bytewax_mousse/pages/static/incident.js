// Incidents: a card that opens into plots of what moved, and lists of them by group.
//
// A `source` has `link(incident)`, which may be null, `evidence(incident)`, which may wait, and
// `refresh()`, which shows its lists again. It may have a `remark(incident)` to add.

const MEMBERS_AT_ONCE = 50;

const opened = new Map(); // What the reader has opened or closed, by id.
const listedMembers = new Map(); // How many members the reader has asked for, by a group's id.

function remembering(details, id, openAtFirst) {
  details.open = opened.get(id) ?? openAtFirst;
  details.firstChild.addEventListener("click", ({ target }) => {
    if (!target.closest("a")) opened.set(id, !details.open);
  });
  return details;
}

function badge({ state, muted, band, severity }) {
  if (state === "silent") return el("span.badge.major", { title: data.states.silent }, state);
  const tone = state === "recovered" ? "quiet" : state !== "open" || muted ? "muted" : band;
  const text = state !== "open" ? state : muted ? "muted" : band;
  return el(`span.badge.${tone}`, { title: `Severity ${amount(severity)}: ${band}` }, text);
}

function howLong({ state, lasted, severity, band, silent, ...incident }) {
  const since = instantOrRow(incident.onset_time, incident.onset_seq ?? 0);
  if (state === "silent") return `Nothing usable for ${lasted}, since ${since}`;
  if (state !== "open")
    return `Lasted ${lasted} from ${since} · severity ${amount(severity)} (${band})`;
  return joined(
    `Open for ${lasted}, since ${since}`,
    `severity ${amount(severity)}`,
    silent && `silent for the last ${silent}`,
  );
}

function incidentCard(incident, source, openAtFirst) {
  const words = [el("p"), el("p.note")];
  if (incident.state === "silent")
    return el("div.card.incident", {}, el("div.plain", {}, el("div", {}, words), el("span")));
  const node = card("incident", words, el("span"), () => explainIncident(node, source));
  return remembering(node, incident.id, openAtFirst);
}

/** A card stays through all of its incident's records, and so does what the reader did with it. */
function fillIncident(node, incident, source) {
  const [words, mark] = node.firstChild.children;
  const version = ({ revision, state, muted }) => `${revision} ${state} ${muted}`;
  const isNews = !node.incident || version(node.incident) !== version(incident);
  node.incident = incident;
  setText(words.lastChild, joined(howLong(incident), source.remark?.(incident)));
  if (!isNews) return;
  replaceContent(words.firstChild, source.link(incident), incident.what, causeTag(incident));
  mark.replaceChildren(badge(incident));
  if (node.querySelector(".explanation")) explainIncident(node, source);
}

async function explainIncident(node, source) {
  const { incident } = node;
  const evidence = await source.evidence(incident);
  if (node.incident.revision !== incident.revision && node.querySelector(".explanation")) return;
  if (!evidence) return showEvidence(node, incident, {}, "Its details are not held.", source);
  const facts = joined(
    ...Object.entries(evidence.tags).map((pair) => pair.join("=")),
    plural(evidence.changes, "change"),
    `as of row ${count(evidence.seq)}`,
    `id ${incident.id}`,
  );
  showEvidence(node, incident, evidence, facts, source);
}

function showIncidents(parent, incidents, source, openFirst) {
  const first = incidents.find(({ state }) => state !== "silent");
  showList(
    parent,
    incidents,
    (incident) => incidentCard(incident, source, openFirst && incident === first),
    ({ id }) => id,
    (node, incident) => fillIncident(node, incident, source),
  );
}

function groupNode({ id, size }, source, isFirst) {
  if (size === 1) return el("div", {}, el("div.members"));
  const more = button("more", "", () => {
    listedMembers.set(id, (listedMembers.get(id) ?? MEMBERS_AT_ONCE) + 4 * MEMBERS_AT_ONCE);
    source.refresh();
  });
  const words = el("div", {}, el("h3"), el("p.note"), el("p.note.names"));
  const body = el("div.scrolling", {}, el("div.members"), more);
  const node = el("details.card.group", {}, el("summary", {}, words, el("span")), body);
  return remembering(node, `group ${id}`, isFirst);
}

function fillGroup(node, group, source, isFirst) {
  const { id, title, size, open, matching } = group;
  const members = group.members.slice(0, listedMembers.get(id) ?? MEMBERS_AT_ONCE);
  showIncidents(node.querySelector(".members"), members, source, isFirst);
  if (size === 1) return;
  const [words, mark] = node.firstChild.children;
  const [heading, progress, names] = words.children;
  const since = "onset_seq" in group && ` since ${instantOrRow(group.onset_time, group.onset_seq)}`;
  setText(heading, title + (since || ""));
  const tally = open
    ? joined(`${count(open)} still open`, open < size && `${count(size - open)} over`)
    : "All over";
  setText(
    progress,
    joined(since && tally, matching < size && `${count(matching)} match the search`),
  );
  setText(names, members.map(({ entity }) => entity).join(", "));
  mark.replaceChildren(badge(members[0]));
  const more = node.querySelector("button.more");
  more.hidden = members.length === matching;
  setText(more, `Show more of the other ${count(matching - members.length)}`);
}

/** A panel of groups. `unfoldFirst` says whether the first starts open, with its plots. */
function groupsPanel(id, title, order, source) {
  const list = el("div", { id });
  const none = el("p.empty");
  const node = panel(title, order, list, none);
  function update({ groups, total }, whyNone, unfoldFirst) {
    const first = groups.find((group) => group.id !== "silent");
    const isFirst = (group) => unfoldFirst && group === first;
    showList(
      list,
      groups,
      (group) => groupNode(group, source, isFirst(group)),
      (group) => `${group.id} ${group.size > 1}`,
      (child, group) => fillGroup(child, group, source, isFirst(group)),
    );
    const cut = total > groups.length && `the first ${groups.length} of ${count(total)} groups`;
    setText(node.querySelector(".heading .note"), joined(order, cut));
    setText(none, whyNone);
    none.hidden = total > 0;
    node.hidden = !total && !whyNone;
  }
  return { node, update };
}
