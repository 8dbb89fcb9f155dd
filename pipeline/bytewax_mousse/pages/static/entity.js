// One entity's view: its incidents, timeline and changes. `update` may be called again with newer data.

// Few enough that the first change is still visible below the heat map.
const HEAT_ROWS_AT_FIRST = 12;
const SCORE_KEYS = { score: "score", threshold: "threshold", onset: "onset", alarm: "alarm" };

const hasScores = (entity) => Boolean(entity?.trace?.threshold.some((value) => value > 0));

function entityView(name, evidence) {
  const incidentCards = el("div", { id: "incidents" });
  const keys = el("div");
  const chart = el("div", { id: "timeline" });
  const moreFeatures = el("button.more", { hidden: "" });
  const noChart = el("p.empty");
  const cards = el("div", { id: "changes" });
  const timeline = panel(name, "", incidentCards, keys, chart, moreFeatures, noChart);
  const changes = panel("Changes", "", cards);

  function open(id) {
    const card = [...cards.children].find((candidate) => candidate.dataset.id === id);
    card.open = true;
    return card;
  }

  function showTimeline(entity, heatRows) {
    const { heat, labels } = entity;
    const shown = heat && {
      ...heat,
      names: heat.names.slice(0, heatRows),
      levels: heat.levels.slice(0, heatRows),
    };
    keys.replaceChildren(
      legend({
        ...SCORE_KEYS,
        label: labels?.length && "labelled incident",
        heat:
          heat &&
          `below or above usual (${shown.names.length} of ${plural(heat.width, "feature")})`,
      }),
    );
    const reveal = (id) => open(id).scrollIntoView({ behavior: "smooth", block: "center" });
    drawTimeline(chart, { ...entity, heat: shown }, reveal);
    const expanded = heatRows > HEAT_ROWS_AT_FIRST;
    moreFeatures.hidden = !(heat?.names.length > HEAT_ROWS_AT_FIRST);
    moreFeatures.textContent = expanded ? "Show fewer features" : "Show more features";
    moreFeatures.onclick = () => showTimeline(entity, expanded ? HEAT_ROWS_AT_FIRST : Infinity);
  }

  function showChanges({ changes: listed, change_count: total }) {
    const tally =
      listed.length < total ? `${count(listed.length)} of ${count(total)}` : count(total);
    changes.querySelector(".note").textContent = total ? tally : "None found";
    const wasEmpty = !cards.children.length;
    showList(
      cards,
      listed,
      (change) => changeCard(change),
      (change) => change.id,
    );
    if (wasEmpty && listed.length && !incidentCards.children.length) open(listed[0].id);
  }

  function update(entity, { summary, whyNoChart }) {
    const charted = hasScores(entity);
    timeline.querySelector(".note").textContent = summary;
    noChart.textContent =
      entity.state === "warming" ? "Still warming up: there is no score yet." : whyNoChart;
    noChart.hidden = charted;
    chart.hidden = keys.hidden = !charted;
    if (charted) showTimeline(entity, HEAT_ROWS_AT_FIRST);
    showIncidents(incidentCards, entity.incidents ?? [], { link: () => null, evidence }, true);
    showChanges(entity);
  }

  return { nodes: [timeline, changes], update };
}
