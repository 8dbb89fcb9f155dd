// A few features close up: around a change, an incident or a label.

/** Whether to draw one expected level. It would mislead if the value left its expected range. */
function hasLevel({ close_up: { names, values, lows, highs }, features = [] }, index) {
  const margin = (at) => (highs[index][at] - lows[index][at]) / 10;
  const isOutside = (low, at) =>
    low !== null &&
    values[index][at] !== null &&
    (values[index][at] < low - margin(at) || values[index][at] > highs[index][at] + margin(at));
  const feature = features.find(({ name }) => name === names[index]);
  return Number.isFinite(feature?.expected) && !feature.partners && !lows[index].some(isOutside);
}

/** The expected range at each time, as one shape for each stretch with a seasonal forecast. */
function expectedRangeTraces(x, lows, highs) {
  const stretches = [[]];
  lows.forEach((low, at) => (low === null ? stretches.push([]) : stretches.at(-1).push(at)));
  const outline = (up, down) =>
    stretches
      .filter((places) => places.length)
      .flatMap((places) => [...places.map(up), ...places.map(down).reverse(), up(places[0]), null]);
  const shape = {
    name: "expected range",
    mode: "lines",
    x: outline(
      (at) => x[at],
      (at) => x[at],
    ),
    y: outline(
      (at) => highs[at],
      (at) => lows[at],
    ),
    fill: "toself",
    fillcolor: colour("faint"),
    opacity: 0.22,
    line: { color: colour("faint"), width: 1 },
    hoverinfo: "skip",
  };
  return shape.x.length ? [shape] : [];
}

/** `subject` may have a `label`, and the rows and times of an onset, an alarm and an end. */
function closeUpFigure(subject, index) {
  const { close_up: closeUp, label } = subject;
  const axis = axisOf(closeUp);
  const feature = subject.features?.find(({ name }) => name === closeUp.names[index]);
  const [values, lows, highs] = ["values", "lows", "highs"].map((key) => closeUp[key][index]);
  const lineAt = (row, time, tone, dash) =>
    Number.isInteger(row) && verticalLine(axis.at(row, time), tone, dash);
  const onset = lineAt(subject.onset_row, subject.onset_time, "onset", "2px,3px");
  const usual = lows.map((low, at) =>
    low === null ? "" : `<br>expected ${amount(low)} to ${amount(highs[at])}`,
  );
  const traces = [
    ...expectedRangeTraces(axis.x, lows, highs),
    curve("observed", axis, values, solid(), lows.length ? usual : null),
  ];
  if (hasLevel(subject, index)) {
    const { expected } = feature;
    const level = { x: [onset.x0, axis.x.at(-1)], gaps: new Set() };
    traces.push(curve("expected", level, [expected, expected], dashed()));
  }
  const layout = {
    height: 140,
    margin: { l: 10, r: 12, t: 6, b: 32 },
    dragmode: matchMedia("(pointer: coarse)").matches ? false : "zoom", // A finger must scroll.
    xaxis: { ...xAxis(axis), nticks: 4 },
    yaxis: { ...valueAxis(values), ...(feature && isPart(feature) && { tickformat: ".3~p" }) },
    shapes: [
      label && labelShape(axis, label),
      lineAt(subject.alarm, subject.alarm_time, "alarmed", "solid"),
      lineAt(subject.end_row, subject.end_time, "quiet", "solid"),
      onset,
    ].filter(Boolean),
  };
  return { traces, layout };
}

function valueAxis(values) {
  const isLarge = values.some((value) => Math.abs(value) >= 1e4);
  return { nticks: 4, automargin: true, exponentformat: isLarge ? "SI" : "e" };
}

/** Puts the plots of `subject` and their legend at the start of `parent`, which must be shown. */
function showCloseUps(parent, key, subject, caption = (name) => name) {
  const { names = [], lows } = subject.close_up ?? {};
  if (!names.length) return;
  const charts = names.map(() => el("div"));
  const figures = names.map((name, index) =>
    el("figure", {}, el("figcaption", {}, caption(name)), charts[index]),
  );
  const isRelation = subject.features?.some(({ partners }) => partners);
  const keys = {
    observed: "observed",
    expected: names.some((_, index) => hasLevel(subject, index)) && "expected",
    range: lows.some((edge) => edge.length) && (isRelation ? "predicted" : "usual for the time"),
    ...labelKeys([subject.label].filter(Boolean)),
    onset: Number.isInteger(subject.onset_row) && "onset",
    moment: Number.isInteger(subject.alarm) && "alarm",
    end: Number.isInteger(subject.end_row) && "end",
  };
  parent.prepend(el("div.close-ups", {}, figures), legend(keys));
  charts.forEach((chart, index) => draw(chart, key, () => closeUpFigure(subject, index)));
}
