// Rejected messages, counted by reason, each reason with its senders and its latest message.

function rejectsTable(reasons) {
  const most = Math.max(...reasons.map((reason) => reason.count));
  const rows = reasons.map(({ reason, count: times, senders, place, detail, key, value }) => {
    const keys = senders.map(([sender, own]) => `${sender} (${count(own)})`).join(", ");
    return el(
      "tr",
      {},
      el(
        "td",
        {},
        el("p", {}, el("b", {}, reason), keys && ` from ${keys}`),
        el("p.note", {}, joined(`Latest: ${place}`, key && `key ${key}`, detail)),
        value && el("code", {}, value),
      ),
      el("td", {}, count(times), bar(times / most)),
    );
  });
  return el("table", { id: "rejects" }, rows);
}
