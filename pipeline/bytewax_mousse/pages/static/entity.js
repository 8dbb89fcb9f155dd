// One entity's view: its timeline, then its changes. `update` may be called again with newer data.

function entityView(name) {
  const chart = el("div", { id: "timeline" });
  const keys = el("div");
  const noChart = el("p.empty");
  const cards = el("div", { id: "changes" });
  const timeline = panel(name, "", keys, chart, noChart);
  const changes = panel("Changes", "", cards);

  function open(id) {
    const card = [...cards.children].find((candidate) => candidate.dataset.id === id);
    card.open = true;
    return card;
  }

  function update(entity, { summary, whyNoChart }) {
    const { trace, heat, labels } = entity;
    const charted = Boolean(trace?.threshold.some((value) => value > 0));
    timeline.querySelector(".note").textContent = summary;
    noChart.textContent = entity.state === "warming" ? "Still warming up: there is no score yet." : whyNoChart;
    noChart.hidden = charted;
    chart.hidden = keys.hidden = !charted;
    keys.replaceChildren(
      legend({
        score: "score",
        threshold: "threshold",
        onset: "onset",
        alarm: "alarm",
        label: labels?.length && "labelled incident",
        heat: heat && `below or above usual${heat.names.length < heat.width ? ` (${heat.names.length} of ${count(heat.width)} features)` : ""}`,
      }),
    );
    const reveal = (id) => open(id).scrollIntoView({ behavior: "smooth", block: "nearest" });
    if (charted) drawTimeline(chart, entity, reveal);

    const listed = entity.changes.length;
    const tally = listed < entity.change_count ? `${count(listed)} of ${count(entity.change_count)}` : count(listed);
    changes.querySelector(".note").textContent = entity.change_count ? tally : "None found";
    const first = !cards.children.length;
    showList(cards, entity.changes, (change) => changeCard(change), (change) => change.id);
    if (first && listed) open(entity.changes[0].id);
  }

  return { nodes: [timeline, changes], update };
}
