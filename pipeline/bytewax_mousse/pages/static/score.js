// How a backtest did: its alarms against the labels, and what other values of `arl` would give.

const OUTCOMES = {
  missed: ["Missed", "No labelled incident was missed.", "major"],
  false: ["False", "There was no false alarm.", "minor"],
  caught: ["Caught", "No labelled incident was caught.", "quiet"],
};

let shownOutcome;

function verdictCard(outcome, verdict, source) {
  const { entity, label, alarm, row, time, what, why } = verdict;
  const change = entities.get(entity).changes.find(({ id }) => id === verdict.change);
  const delay = label && alarm !== null && Math.max(alarm - label.start, 0);
  const note = joined(
    instantOrRow(time, row),
    label && `labelled for ${plural(label.end - label.start, "row")}`,
    label?.kind,
    delay === 0 ? "alarm at once" : delay && `alarm ${plural(delay, "row")} later`,
  );
  const words = [
    el("p", {}, source.link(verdict), change ? whatMoved(change) : what),
    el("p.note", {}, note),
    why && el("p.why", {}, why),
  ];
  const mark = el(`span.badge.${OUTCOMES[outcome][2]}`, {}, outcome);
  const subject = { ...verdict, id: `${outcome} ${entity} ${row}`, features: change?.features };
  const evidence = { ...subject, onset_row: change?.onset_row, kind: change?.kind };
  const facts = `row ${count(row)}`;
  return card("verdict", words, mark, (node) =>
    showEvidence(node, subject, evidence, facts, source),
  );
}

/** `matches` says whether a verdict passes the search. */
function verdictsPanel(verdicts, source, matches) {
  const list = el("div.scrolling.tall", { id: "verdicts" });
  const tabs = Object.entries(OUTCOMES).map(([outcome, [title]]) => {
    const tab = button("tab", `${title} ${count(verdicts[outcome].total)}`, () => show(outcome));
    return Object.assign(tab, { id: `tab-${outcome}` });
  });

  function show(outcome) {
    const { listed, total } = verdicts[(shownOutcome = outcome)];
    const cards = listed.filter(matches).map((verdict) => verdictCard(outcome, verdict, source));
    const none = total ? "None matches the search." : OUTCOMES[outcome][1];
    tabs.forEach((tab) => tab.setAttribute("aria-pressed", tab.id === `tab-${outcome}`));
    replaceContent(
      list,
      ...cards,
      !cards.length && el("p.empty", {}, none),
      total > listed.length &&
        el("p.empty", {}, `These are the first ${listed.length} of ${count(total)}.`),
    );
    if (cards.length) cards[0].open = true;
  }

  const { alarms } = data.unscored;
  const note =
    alarms && `${plural(alarms, "alarm")} in spans that are not scored: neither right nor wrong`;
  const node = panel("Against the labels", note || "", el("div.controls", {}, tabs), list);
  const first = Object.keys(OUTCOMES).find((outcome) => verdicts[outcome].total) ?? "missed";
  return { node, show: () => show(shownOutcome ?? first) };
}

function trialsPanel(trials) {
  const most = (valueOf) => Math.max(...trials.map(valueOf)) || 1;
  const [{ score, pages_a_day: pages }] = trials;
  const columns = [
    ["arl", (trial) => [count(trial.arl), trial.is_main && el("span.note", {}, " this report")]],
    ["Changes", (trial) => count(trial.changes)],
    ["Incidents", (trial) => count(trial.incidents)],
    pages !== null && [
      "Pages a day",
      (trial) => [
        amount(trial.pages_a_day),
        bar(trial.pages_a_day / most((each) => each.pages_a_day)),
      ],
    ],
    ...(score
      ? [
          [
            "Caught",
            ({ score: own }) => [
              `${own.caught} of ${own.incidents}`,
              bar(own.caught / own.incidents || 0),
            ],
          ],
          ["False", ({ score: own }) => count(own.false_alarms)],
          ["Delay", ({ score: own }) => (own.delay === null ? "–" : plural(own.delay, "row"))],
          ["F1", ({ score: own }) => own.f1.toFixed(2)],
        ]
      : []),
  ].filter(Boolean);
  const rows = trials.map((trial) => {
    const row = tableRow(
      "td",
      columns.map(([, cell]) => cell(trial)),
    );
    row.classList.toggle("main", trial.is_main);
    return row;
  });
  const table = el(
    "table",
    { id: "trials" },
    tableRow(
      "th",
      columns.map(([title]) => title),
    ),
    rows,
  );
  return panel(
    "The trade-off",
    "a lower arl catches more, and a higher one is quieter",
    el("div.wide", {}, table),
  );
}
