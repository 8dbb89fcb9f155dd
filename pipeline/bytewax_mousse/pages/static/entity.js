// One entity's view: its incidents, timeline and changes. `update` may be called again with newer data.

// Few enough that the first change is still visible below the heat map.
const HEAT_ROWS_AT_FIRST = 12;
const SCORE_KEYS = { score: "score", threshold: "threshold", onset: "onset", alarm: "alarm" };

const hasScores = (entity) => Boolean(entity.trace?.threshold.some((value) => value > 0));

/** `source` is as for incidents. Charts with the same `key` zoom together. */
function entityView(name, key, source) {
  const unlinked = { ...source, link: () => null };
  const incidentCards = el("div.scrolling", { id: "incidents" });
  const keys = el("div");
  const chart = el("div", { id: "timeline" });
  const moreFeatures = el("button.more", { hidden: "" });
  const noChart = el("p.empty");
  const cards = el("div", { id: "changes" });
  const stateBadge = el("span", { id: "state" });
  const timeline = panel(name, "", incidentCards, keys, chart, moreFeatures, noChart);
  const changes = panel("Changes", "", cards);
  timeline.querySelector("h2").after(stateBadge);

  function open(id) {
    const node = [...cards.children].find((candidate) => candidate.dataset.id === id);
    node.open = true;
    return node;
  }

  function showTimeline(entity, heatRows) {
    const { heat, labels } = entity;
    const shown = heat && {
      ...heat,
      names: heat.names.slice(0, heatRows),
      levels: heat.levels.slice(0, heatRows),
    };
    const entries = {
      ...SCORE_KEYS,
      back: entity.changes.some((change) => change.is_return) && "back to normal",
      ...labelKeys(labels),
      heat:
        heat && `below or above usual (${shown.names.length} of ${plural(heat.width, "feature")})`,
    };
    showList(keys, [entries], legend);
    const reveal = (id) => open(id).scrollIntoView({ behavior: "smooth", block: "center" });
    drawTimeline(chart, key, { ...entity, heat: shown }, reveal);
    const expanded = heatRows > HEAT_ROWS_AT_FIRST;
    moreFeatures.hidden = !(heat?.names.length > HEAT_ROWS_AT_FIRST);
    moreFeatures.textContent = expanded ? "Show fewer features" : "Show more features";
    moreFeatures.onclick = () => showTimeline(entity, expanded ? HEAT_ROWS_AT_FIRST : Infinity);
  }

  function showChanges({ changes: listed, change_count: total }) {
    const tally =
      listed.length < total ? `${count(listed.length)} of ${count(total)}` : count(total);
    setText(changes.querySelector(".note"), total ? tally : "None found");
    const wasEmpty = !cards.children.length;
    showList(
      cards,
      listed,
      (change) => changeCard(change, unlinked),
      ({ id }) => id,
    );
    if (wasEmpty && listed.length && !incidentCards.children.length) open(listed[0].id);
  }

  function showState(state) {
    showList(stateBadge, [state], () =>
      el(`span.badge.${state}`, { title: data.states[state] }, state),
    );
  }

  function update(entity, { summary, whyNoChart }) {
    const charted = hasScores(entity);
    showState(entity.state);
    setText(timeline.querySelector(".note"), summary);
    setText(
      noChart,
      entity.state === "warming" ? "Still warming up: there is no score yet." : whyNoChart,
    );
    noChart.hidden = charted;
    chart.hidden = keys.hidden = !charted;
    if (charted) showTimeline(entity, HEAT_ROWS_AT_FIRST);
    showIncidents(incidentCards, entity.incidents, unlinked, true);
    showChanges(entity);
  }

  return { timeline, changes, update };
}
