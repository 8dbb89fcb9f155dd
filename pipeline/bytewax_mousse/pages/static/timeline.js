// An entity's timeline: its score against the threshold, and under that its features as a heat map.

const MOST_FULL_MARKS = 40; // More at full size would bury the score.

/** `onAlarm` is called with the id of the change whose mark is clicked. */
function drawTimeline(node, key, entity, onAlarm) {
  const { trace, changes } = entity;
  const alarms = changes.filter(
    ({ row, kind }) => row >= trace.row[0] && row <= trace.row.at(-1) && kind !== "silence",
  );
  draw(node, key, () => timelineFigure(entity, alarms, node.clientWidth));
  onChartClick(node, (_, nearest) => {
    const alarm = alarms[nearest(".scatterlayer .trace:last-child .point")];
    if (alarm) onAlarm(alarm.id);
  });
}

function timelineFigure({ trace, heat, labels = [] }, alarms, width) {
  const axis = axisOf(trace);
  const onceWarm = (values) =>
    values.map((value, index) => (trace.threshold[index] > 0 ? value : null));
  const scale = scoreScale(trace, alarms);
  const traces = [
    curve("threshold", axis, onceWarm(trace.threshold), dashed()),
    curve("score", axis, onceWarm(trace.score), solid()),
    ...alarmTraces(axis, alarms),
  ];
  const scoreHeight = heat ? 170 : 240;
  const heatHeight = heat ? 14 + Math.max(40, 13 * heat.names.length) : 0;
  const split = heatHeight / (scoreHeight + heatHeight);
  const layout = {
    height: scoreHeight + heatHeight + 50,
    margin: { l: 40, r: 10, t: 10, b: 40 },
    xaxis: { ...xAxis(axis), anchor: heat ? "y2" : "y" },
    yaxis: { ...scale, domain: [split, 1] },
    yaxis3: { overlaying: "y", range: [0, 1], visible: false, fixedrange: true },
    shapes: labels.map((label) => labelShape(axis, label, split)),
  };
  if (heat) {
    traces.push(heatTrace(heat, axis));
    layout.yaxis2 = {
      ...featureAxis(heat.names, width),
      domain: [0, split * (1 - 14 / heatHeight)],
    };
  }
  return { traces, layout };
}

function alarmTraces(axis, alarms) {
  const isCrowded = alarms.length > MOST_FULL_MARKS;
  const onsets = alarms
    .filter((change) => !change.is_return)
    .map((change) => axis.at(change.onset_row, change.onset_time));
  const label = ({ is_return: isReturn, features, kind }) =>
    `${isReturn ? "back to normal" : "alarm"}: ${plainLabel(features[0]?.name ?? kind)}`;
  return [
    {
      // One trace for all onsets: thousands of shapes would be slow.
      name: "onset",
      mode: "lines",
      yaxis: "y3",
      hoverinfo: "skip",
      x: onsets.flatMap((onset) => [onset, onset, null]),
      y: onsets.flatMap(() => [0, isCrowded ? 0.06 : 1, null]),
      line: { color: colour("onset"), width: 1.3, dash: "2px,3px" },
    },
    {
      name: "alarm",
      mode: "markers",
      cliponaxis: false,
      x: alarms.map((change) => axis.at(change.row, change.time)),
      y: alarms.map((change) => change.score),
      text: alarms.map(label),
      marker: {
        color: alarms.map((change) => colour(change.is_return ? "quiet" : "alarmed")),
        size: isCrowded ? 6 : 9,
      },
      hovertemplate: "%{text}<br>%{x}<extra></extra>",
    },
  ];
}

/** Logarithmic when a peak would otherwise press the threshold flat against the floor. */
function scoreScale(trace, alarms) {
  const middle = median(trace.threshold.filter((value) => value > 0)) ?? 1;
  const top = Math.max(middle, ...trace.score, ...alarms.map((alarm) => alarm.score));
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
