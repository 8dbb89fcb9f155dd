// The three charts: score against threshold, features as a heat map, and one feature close up.

const colour = (name) =>
  getComputedStyle(document.documentElement).getPropertyValue(`--${name}`).trim();

// Plotly reads tags and entities in its labels.
const plainLabel = (text) =>
  text.replaceAll("&", "&amp;").replaceAll("<", "&lt;").replaceAll(">", "&gt;");

/** Places rows along the x axis: by their time if that runs forward, otherwise by their number. */
function axisOf({ row, time }) {
  const advancing = time.filter((now, index) => now > time[index - 1]).length;
  const forward = time.every((now, index) => isDate(now) && !(now < time[index - 1]));
  if (!forward || advancing < time.length / 2) {
    return { type: "linear", of: (points) => points.row, at: (wanted) => wanted };
  }
  // Plotly would show numbers in the viewer's time zone; it takes text as it stands.
  const stamp = (milliseconds) => new Date(milliseconds).toISOString().slice(0, -1);
  const at = (wanted, known = null) => {
    const after = row.findIndex((candidate) => candidate >= wanted);
    const next = after < 0 ? row.length - 1 : Math.max(after, 1);
    const pace = (time[next] - time[next - 1]) / (row[next] - row[next - 1]);
    return stamp(known ?? time[next] + pace * (wanted - row[next]));
  };
  return { type: "date", of: (points) => points.time.map(stamp), at };
}

const xAxis = ({ type }, x) => ({
  type,
  range: [x[0], x.at(-1)],
  ...(type === "linear" && { tickprefix: "row ", showtickprefix: "first", tickformat: ",~f" }),
});

function draw(node, traces, { xaxis, yaxis, ...layout }) {
  const axis = { gridcolor: colour("line"), linecolor: colour("line"), zeroline: false };
  const themed = {
    font: { family: getComputedStyle(node).fontFamily, size: 11, color: colour("faint") },
    hoverlabel: {
      bgcolor: colour("panel"),
      bordercolor: colour("line"),
      font: { color: colour("text") },
    },
    paper_bgcolor: "rgba(0,0,0,0)",
    plot_bgcolor: "rgba(0,0,0,0)",
    showlegend: false,
    uirevision: 1, // While it stays the same, a redraw keeps the zoom.
    xaxis: { ...axis, showgrid: false, showline: true, tickangle: 0, ...xaxis },
    yaxis: { ...axis, fixedrange: true, ...yaxis },
  };
  node.style.height = `${layout.height}px`;
  Plotly.react(
    node,
    traces,
    { ...themed, ...layout },
    { displayModeBar: false, responsive: true, showTips: false, doubleClick: "autosize" },
  );
}

const curve = (name, x, y, line) => ({
  x,
  y,
  line,
  name,
  mode: "lines",
  hovertemplate: `${name} %{y:.6~g}<br>%{x}<extra></extra>`,
});
const dashed = () => ({ color: colour("faint"), width: 1.3, dash: "4px,3px" });
const verticalLine = (x, name, dash) => ({
  type: "line",
  x0: x,
  x1: x,
  yref: "paper",
  y0: 0,
  y1: 1,
  line: { color: colour(name), width: 1.5, dash },
});

/** The score, and under it on the same x axis the heat map if there is one. */
function drawTimeline(node, { trace, changes, heat, labels = [] }, onAlarmClick) {
  const axis = axisOf(trace);
  const x = axis.of(trace);
  const onceWarm = (values) =>
    values.map((value, index) => (trace.threshold[index] > 0 ? value : null));
  const alarms = changes.filter(
    ({ row, kind }) => row >= trace.row[0] && row <= trace.row.at(-1) && kind !== "silence",
  );
  const onsets = alarms.map((change) => axis.at(change.onset_row, change.onset_time));
  const crowded = alarms.length > 40; // Full-sized marks would bury the score.
  const traces = [
    curve("threshold", x, onceWarm(trace.threshold), dashed()),
    curve("score", x, onceWarm(trace.score), { color: colour("accent"), width: 1.3 }),
    {
      // One trace for all onsets: thousands of shapes would be slow.
      name: "onset",
      mode: "lines",
      yaxis: "y3",
      hoverinfo: "skip",
      x: onsets.flatMap((onset) => [onset, onset, null]),
      y: onsets.flatMap(() => [0, crowded ? 0.06 : 1, null]),
      line: { color: colour("onset"), width: 1.3, dash: "2px,3px" },
    },
    {
      name: "alarm",
      mode: "markers",
      cliponaxis: false,
      x: alarms.map((change) => axis.at(change.row, change.time)),
      y: alarms.map((change) => change.score),
      customdata: alarms.map((change) => change.id),
      text: alarms.map((change) => plainLabel(change.features[0]?.name ?? change.kind)),
      marker: { color: colour("alarmed"), size: crowded ? 6 : 9 },
      hovertemplate: "alarm: %{text}<br>%{x}<extra></extra>",
    },
  ];
  const scoreHeight = heat ? 170 : 240;
  const heatHeight = heat ? 14 + Math.max(40, 13 * heat.names.length) : 0;
  const split = heatHeight / (scoreHeight + heatHeight);
  const layout = {
    height: scoreHeight + heatHeight + 50,
    margin: { l: 40, r: 10, t: 10, b: 40 },
    xaxis: { ...xAxis(axis, x), anchor: heat ? "y2" : "y" },
    yaxis: { ...scoreScale(trace, alarms), domain: [split, 1] },
    yaxis3: { overlaying: "y", range: [0, 1], visible: false, fixedrange: true },
    shapes: labels.map(({ start, end }) => ({
      type: "rect",
      x0: axis.at(start),
      x1: axis.at(end),
      yref: "paper",
      y0: split,
      y1: 1,
      fillcolor: colour("quiet"),
      opacity: 0.18,
      layer: "below",
      line: { width: 1, color: colour("quiet") },
    })),
  };
  if (heat) {
    traces.push(heatTrace(heat, axis));
    layout.yaxis2 = {
      ...featureAxis(heat.names, node.clientWidth),
      domain: [0, split * (1 - 14 / heatHeight)],
    };
  }
  draw(node, traces, layout);
  node.removeAllListeners("plotly_click");
  node.on(
    "plotly_click",
    ({ points }) => points[0].customdata && onAlarmClick(points[0].customdata),
  );
}

/** Logarithmic when a peak would otherwise press the threshold flat against the floor. */
function scoreScale({ score, threshold }, alarms) {
  const usual = threshold.filter((value) => value > 0).sort((a, b) => a - b);
  const middle = usual[usual.length >> 1] ?? 1;
  const top = Math.max(middle, ...score, ...alarms.map((alarm) => alarm.score));
  if (top < 8 * middle) return { type: "linear", range: [0, 1.15 * top] };
  return { type: "log", range: [Math.log10(middle / 10), Math.log10(1.5 * top)], dtick: 1 };
}

function heatTrace({ names, stride, levels, limit }, axis) {
  const edges = Array.from({ length: levels[0].length + 1 }, (_, index) => index * stride - 0.5);
  return {
    type: "heatmap",
    name: "features",
    yaxis: "y2",
    ygap: 1,
    showscale: false,
    hoverongaps: false,
    x: edges.map((edge) => axis.at(edge)),
    z: levels,
    zmin: -limit,
    zmax: limit,
    text: names.map((name) => Array(levels[0].length).fill(plainLabel(name))),
    // Ordinary noise stays blank, so that colour means something.
    colorscale: [
      [0, colour("below")],
      [0.42, colour("page")],
      [0.58, colour("page")],
      [1, colour("above")],
    ],
    hovertemplate: "%{text}<br>%{z} spreads from usual<br>%{x}<extra></extra>",
  };
}

function featureAxis(names, width) {
  const room = Math.min(44, Math.floor(width / 19));
  const head = Math.floor(room / 3);
  const shorten = (name) =>
    name.length > room ? `${name.slice(0, head)}…${name.slice(head - room)}` : name;
  return {
    tickvals: names.map((_, index) => index),
    ticktext: names.map((name) => `${plainLabel(shorten(name))} `),
    tickfont: { size: 10 },
    ticks: "",
    range: [names.length - 0.5, -0.5],
    automargin: true,
    fixedrange: true,
    showgrid: false,
    zeroline: false,
  };
}

/** Whether to draw one expected level. It would mislead if the value left its expected range. */
function hasLevel({ close_up: { values, lows, highs }, features }, index) {
  const margin = (at) => (highs[index][at] - lows[index][at]) / 10;
  const isOutside = (low, at) =>
    low !== null &&
    values[index][at] !== null &&
    (values[index][at] < low - margin(at) || values[index][at] > highs[index][at] + margin(at));
  return features[index].expected !== null && !lows[index].some(isOutside);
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
    x: outline((at) => x[at], (at) => x[at]),
    y: outline((at) => highs[at], (at) => lows[at]),
    fill: "toself",
    fillcolor: colour("faint"),
    opacity: 0.22,
    line: { color: colour("faint"), width: 1 },
    hoverinfo: "skip",
  };
  return shape.x.length ? [shape] : [];
}

/** One feature around a change or an incident, over its expected range or its level at the onset. */
function drawCloseUp(node, change, index) {
  const axis = axisOf(change.close_up);
  const x = axis.of(change.close_up);
  const onset = axis.at(change.onset_row);
  const { expected } = change.features[index];
  const observed = curve("observed", x, change.close_up.values[index], {
    color: colour("accent"),
    width: 1.4,
  });
  const [lows, highs] = [change.close_up.lows[index], change.close_up.highs[index]];
  const usual = lows.map((low, at) =>
    low === null ? "" : `<br>usually ${amount(low)} to ${amount(highs[at])}`,
  );
  const traces = [
    ...expectedRangeTraces(x, lows, highs),
    {
      ...observed,
      ...(lows.length && { text: usual, hovertemplate: "observed %{y:.6~g}%{text}<br>%{x}<extra></extra>" }),
      mode: "lines+markers",
      marker: { size: 2.5 },
      connectgaps: "end_row" in change,
    },
    hasLevel(change, index) && curve("expected", [onset, x.at(-1)], [expected, expected], dashed()),
  ].filter(Boolean);
  const large = Math.abs(expected) >= 1e4;
  draw(node, traces, {
    height: 140,
    margin: { l: 10, r: 12, t: 6, b: 32 },
    xaxis: { ...xAxis(axis, x), nticks: 4 },
    yaxis: { nticks: 4, automargin: true, exponentformat: large ? "SI" : "e" },
    shapes: [
      "row" in change && verticalLine(axis.at(change.row), "alarmed", "solid"),
      Number.isInteger(change.end_row) && verticalLine(axis.at(change.end_row), "quiet", "solid"),
      verticalLine(onset, "onset", "2px,3px"),
    ].filter(Boolean),
  });
}

/** Empties a node, first letting go of the charts in it, which the window would keep alive. */
function replaceContent(node, ...children) {
  node.querySelectorAll(".js-plotly-plot").forEach((chart) => Plotly.purge(chart));
  node.replaceChildren(...children);
}
