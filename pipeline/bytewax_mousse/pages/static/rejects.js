// Rejected messages, counted by reason, each reason with its latest example.

function rejectsTable(reasons) {
  const most = Math.max(...reasons.map((reason) => reason.count));
  const rows = reasons.map(({ reason, count: times, example }) =>
    el(
      "tr",
      {},
      el("td", {}, el("p", {}, reason), el("p.note", {}, example)),
      el("td", {}, count(times), bar(times / most)),
    ),
  );
  return el("table", { id: "rejects" }, rows);
}
