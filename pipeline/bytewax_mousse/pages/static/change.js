// One change: a sentence that says what moved and since when, which opens into the evidence.

// A feature with less than this part of the leader's share is greyed, and left out of the sentence.
const NOTABLE = 0.1;
const MOST_NAMED = 10; // A record names no more features than this, however many moved.

const KINDS = new Map([
  ["jump", "One observation lies far outside the recent ones"],
  ["step", "Features left their recent range, and stay out of it"],
  ["crowd", "Many features moved at once, none of them far"],
  ["frozen", "A feature that used to vary repeats one value"],
  ["shift", "Features have crept away from their long-run level"],
  ["residual", "The features together have left their usual pattern"],
  ["relation", "A feature no longer agrees with the features that predict it"],
  ["drift", "A few features are a little off, and stay off"],
  ["erratic", "A feature scatters more widely than it did"],
  ["calendar", "Features are not what they usually are at this time"],
  ["duration", "A move of a routine size has lasted far longer than such moves do"],
  ["silence", "It stopped reporting"],
  ["new", "A series appeared"],
  ["rate", "A rate is further from usual than its counts can explain by chance"],
  ["share", "A category has an unusual share of the events"],
  ["volume", "There are more or fewer events than is usual at this time"],
  ["amount", "The events' amounts are unusual"],
]);

const direction = ({ observed, expected }) => (observed > expected ? "above" : "below");
const causeTag = ({ cause }) =>
  cause && el("span.cause", { title: "The value that accounts for most of the move" }, cause);

/** `source` has `link(record)`, which may be null, and may have `caption(record, feature)`. */
function changeCard(change, source) {
  const words = [
    el("p", {}, source.link(change), whatMoved(change), causeTag(change)),
    el("p.note", {}, sinceWhen(change)),
  ];
  const kind = change.is_return
    ? el("span.badge.quiet", {}, "back to normal")
    : el("span.kind", { title: KINDS.get(change.kind) ?? "" }, change.kind);
  const node = card("change", words, kind, () => explainChange(node, change, source));
  node.dataset.id = change.id;
  return node;
}

function whatMoved({ kind, features, what, is_return: isReturn }) {
  const names = features.map(({ name }) => name).join(", ");
  if (kind === "silence") return [`Stopped reporting ${names}`];
  if (kind === "new") return [`Began to report ${names}`];
  if (what && !isReturn) return [what];
  if (!features.length) return ["Changed, with no feature standing out"];
  const [first, ...rest] = features;
  const { observed, expected } = amounts(first);
  if (isReturn) return [el("b", {}, first.name), ` back at ${observed}`];
  const others = rest.filter(({ share }) => share >= NOTABLE * first.share).length;
  const atLeast = others === MOST_NAMED - 1 ? "at least " : "";
  const value = el(`b.${direction(first)}`, {}, observed);
  const wordings = new Map([
    ["frozen", [" frozen at ", el("b", {}, amount(first.observed))]],
    ["erratic", [` erratic around ${expected}, last at `, value]],
    ["calendar", [" at ", value, `, usually ${expected} at this time`]],
  ]);
  return [
    el("b", {}, first.name),
    ...(wordings.get(kind) ?? [" at ", value, `, expected ${expected}`]),
    others > 0 && el("span.note", {}, ` and ${atLeast}${plural(others, "more feature")}`),
  ];
}

function sinceWhen({ kind, seq, time, onset_seq: onsetSeq, onset_time: onsetTime, ...change }) {
  const since = `Since ${instantOrRow(onsetTime, onsetSeq)}`;
  if (kind === "silence" || change.is_return) return since;
  const span =
    isDate(time) && isDate(onsetTime) && time - onsetTime >= 1000 && duration(time - onsetTime);
  if (change.counts && span) return `${since} · alarm ${span} later`;
  if (seq === onsetSeq) return `${since} · alarm at once`;
  return `${since} · alarm ${plural(seq - onsetSeq, "row")}${span ? ` (${span})` : ""} later`;
}

function explainChange(node, change, source) {
  const score = `Score ${amount(change.score)} against a threshold of ${amount(change.threshold)}`;
  const facts = joined(
    change.kind !== "silence" && score,
    `row ${count(change.seq)}`,
    `id ${change.id}`,
  );
  const marked = { ...change, alarm: change.row, alarm_time: change.time };
  showEvidence(node, change, marked, facts, source);
}

/** Puts the plots and the features of a change or an incident into its card, in place of any. */
function showEvidence(node, record, evidence, facts, { caption }) {
  const body = node.querySelector(".explanation") ?? node.appendChild(el("div.explanation"));
  replaceContent(
    body,
    evidence.features?.length && featureTable(evidence),
    el("p.note", {}, facts),
  );
  showCloseUps(body, record.id, evidence, caption && ((name) => caption(record, name, evidence)));
}

/** What a feature was compared with, or what was counted for it. */
function featureNote({ partners, count: counted }) {
  if (partners) return `predicted from ${partners.join(", ")}`;
  if (!counted) return "";
  const { kind, numerator, denominator, seconds, unit } = counted;
  const [seen, outOf] = [numerator, denominator].map((each) => count(Math.round(each)));
  const wordings = new Map([
    ["volume", [seen, unit, `against ${outOf} expected`]],
    ["amount", [`over ${outOf}`, unit]],
  ]);
  const words = wordings.get(kind) ?? [`${seen} of ${outOf}`, unit];
  return [...words, seconds && `in ${duration(1000 * seconds)}`].filter(Boolean).join(" ");
}

/** A part of the events is told in percent. */
const isPart = ({ count: counted, expected }) =>
  ["rate", "share"].includes(counted?.kind) && expected <= 1;

function inUnits(feature) {
  if (!isPart(feature)) return amounts(feature);
  const percent = (value) => (value === null ? "–" : `${amount(100 * value)}%`);
  return { observed: percent(feature.observed), expected: percent(feature.expected) };
}

function featureTable({ kind, features }) {
  const followed = "latest" in features[0]; // An incident's.
  const titles = followed
    ? ["Feature", "Expected", features[0].count ? "Observed" : "Worst", "Difference", "Latest"]
    : ["Feature", "Expected", "Observed", "Difference", "Share"];
  const rows = features.map((feature) => {
    const { observed, expected } = inUnits(feature);
    const fault = feature.fault ?? kind;
    return el(
      !followed && feature.share < NOTABLE * features[0].share ? "tr.slight" : "tr",
      {},
      el("td", {}, feature.name, el("p.note", {}, featureNote(feature))),
      el("td", {}, expected),
      el("td", {}, observed),
      ["frozen", "erratic", "missing", "new"].includes(fault)
        ? el("td", {}, fault)
        : el(`td.${direction(feature)}`, {}, departure(feature)),
      followed
        ? el("td", {}, inUnits({ ...feature, observed: feature.latest }).observed)
        : el("td", {}, `${Math.round(100 * feature.share)}%`, bar(feature.share)),
    );
  });
  return el("table", {}, tableRow("th", titles), rows);
}
