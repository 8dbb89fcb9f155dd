// One change: a sentence that says what moved and since when, which opens into the evidence.

// A feature with less than this part of the leader's share is greyed, and left out of the sentence.
const NOTABLE = 0.1;

const KINDS = new Map([
  ["jump", "One observation lies far outside the recent ones"],
  ["step", "Features left their recent range, and stay out of it"],
  ["crowd", "Many features moved at once, none of them far"],
  ["frozen", "A feature that used to vary repeats one value"],
  ["shift", "Features have crept away from their long-run level"],
  ["residual", "A relation between features broke"],
  ["drift", "A few features are a little off, and stay off"],
  ["erratic", "A feature scatters more widely than it did"],
  ["calendar", "Features are not what they usually are at this time"],
  ["silence", "It stopped reporting"],
  ["new", "A series appeared"],
]);

const direction = ({ observed, expected }) => (observed > expected ? "above" : "below");

function changeCard(change, entityLink = null) {
  const sentence = el(
    "div",
    {},
    el("p", {}, entityLink, whatMoved(change)),
    el("p.note", {}, sinceWhen(change)),
  );
  const kind = el("span.kind", { title: KINDS.get(change.kind) ?? "" }, change.kind);
  const summary = el("summary", {}, sentence, kind);
  const card = el("details.change", { "data-id": change.id }, summary);
  card.addEventListener("toggle", () => explain(card, change), { once: true });
  return card;
}

function whatMoved({ kind, features }) {
  const names = features.map(({ name }) => name).join(", ");
  if (kind === "silence") return [`Stopped reporting ${names}`];
  if (kind === "new") return [`Began to report ${names}`];
  if (!features.length) return ["Changed, with no feature standing out"];
  const [first, ...rest] = features;
  const { observed, expected } = amounts(first);
  const others = rest.filter(({ share }) => share >= NOTABLE * first.share).length;
  const value = el(`b.${direction(first)}`, {}, observed);
  const wordings = new Map([
    ["frozen", [" frozen at ", el("b", {}, amount(first.observed))]],
    ["erratic", [` erratic around ${expected}, last at `, value]],
    ["calendar", [" at ", value, `, usually ${expected} at this time`]],
  ]);
  return [
    el("b", {}, first.name),
    ...(wordings.get(kind) ?? [" at ", value, `, expected ${expected}`]),
    others > 0 && el("span.note", {}, ` and ${plural(others, "more feature")}`),
  ];
}

function sinceWhen({ kind, seq, time, onset_seq: onsetSeq, onset_time: onsetTime }) {
  const dated = isDate(time) && isDate(onsetTime);
  const since = dated ? `Since ${instant(onsetTime)} UTC` : `Since row ${count(onsetSeq)}`;
  if (kind === "silence") return since;
  if (seq === onsetSeq) return `${since} · alarm at once`;
  const delay = dated && time - onsetTime >= 1000 ? ` (${duration(time - onsetTime)})` : "";
  return `${since} · alarm ${plural(seq - onsetSeq, "row")}${delay} later`;
}

function explain(card, change) {
  const score = `Score ${amount(change.score)} against a threshold of ${amount(change.threshold)} · `;
  const facts = `${change.kind === "silence" ? "" : score}row ${count(change.seq)} · id ${change.id}`;
  const keys = { observed: "observed", expected: "expected", onset: "onset", moment: "alarm" };
  showEvidence(card, change, keys, facts);
}

/** The plots and the features of a change, or of an incident. */
function showEvidence(card, evidence, keys, facts) {
  const shown = evidence.features.slice(0, evidence.close_up?.values.length ?? 0);
  const charts = shown.map(() => el("div"));
  const figures = shown.map(({ name }, index) =>
    el("figure", {}, el("figcaption", {}, name), charts[index]),
  );
  const drawn = {
    ...keys,
    expected: shown.some((_, index) => hasLevel(evidence, index)) && keys.expected,
    range: shown.some((_, index) => evidence.close_up.lows[index].length) && "usual for the time",
  };
  card.append(
    el(
      "div.explanation",
      {},
      shown.length > 0 && [el("div.close-ups", {}, figures), legend(drawn)],
      evidence.features.length > 0 && featureTable(evidence),
      el("p.note", {}, facts),
    ),
  );
  charts.forEach((chart, index) => drawCloseUp(chart, evidence, index));
}

function featureTable({ kind, features }) {
  const followed = "latest" in features[0]; // An incident's.
  const titles = followed
    ? ["Feature", "Expected", "Worst", "Difference", "Latest"]
    : ["Feature", "Expected", "Observed", "Difference", "Share"];
  const rows = features.map((feature) => {
    const { observed, expected } = amounts(feature);
    return el(
      !followed && feature.share < NOTABLE * features[0].share ? "tr.minor" : "tr",
      {},
      el("td", {}, feature.name),
      el("td", {}, expected),
      el("td", {}, observed),
      ["frozen", "erratic"].includes(feature.fault ?? kind)
        ? el("td", {}, feature.fault ?? kind)
        : el(`td.${direction(feature)}`, {}, departure(feature)),
      followed
        ? el("td", {}, amounts({ ...feature, observed: feature.latest }).observed)
        : el("td", {}, `${Math.round(100 * feature.share)}%`, bar(feature.share)),
    );
  });
  return el(
    "table",
    {},
    el(
      "tr",
      {},
      titles.map((title) => el("th", {}, title)),
    ),
    rows,
  );
}
