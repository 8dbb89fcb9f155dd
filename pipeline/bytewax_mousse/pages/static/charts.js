// What all charts share: their x axis, their lines, their theme, and zoom and clicks.

const CLICK_PIXELS = 14; // How near to a mark a click must be.
const GAP_STEPS = 4; // A line is broken where so many usual steps of time have no row.

const zooms = new Map(); // The x range that the reader has chosen, by a chart's key.
let isPointerDown = false;

const colour = (name) =>
  getComputedStyle(document.documentElement).getPropertyValue(`--${name}`).trim();

// Plotly reads tags and entities in its labels.
const plainLabel = (text) =>
  text.replaceAll("&", "&amp;").replaceAll("<", "&lt;").replaceAll(">", "&gt;");

const median = (values) => values.toSorted((a, b) => a - b)[values.length >> 1];

/** The first place in ascending `values` that is `wanted` or more, or else the last. */
function placeOf(values, wanted) {
  let [low, high] = [0, values.length - 1];
  while (low < high) {
    const middle = (low + high) >> 1;
    if (values[middle] < wanted) low = middle + 1;
    else high = middle;
  }
  return low;
}

/**
 * Places rows along the x axis: by their time if that runs forward, otherwise by their number.
 * `at` gives the x of any row, `number` turns an x into a number, and `gaps` are the places of
 * the points that follow a stretch of time with no rows.
 */
function axisOf({ row, time }) {
  const advancing = time.filter((now, index) => now > time[index - 1]).length;
  const forward = time.every((now, index) => isDate(now) && !(now < time[index - 1]));
  if (!forward || advancing < time.length / 2) {
    return { type: "linear", x: row, at: (wanted) => wanted, number: Number, gaps: new Set() };
  }
  // Plotly would show numbers in the viewer's time zone; it takes text as it stands.
  const stamp = (milliseconds) => isoText(onAxis(milliseconds));
  const rowsTo = (index) => Math.max(row[index] - row[index - 1], 1);
  const paceTo = (index) => (time[index] - time[index - 1]) / rowsTo(index);
  const places = [...row.keys()].slice(1);
  const pace = median(places.map(paceTo).filter(Boolean));
  const isGap = (index) =>
    (paceTo(index) / pace - 1) * rowsTo(index) > GAP_STEPS + rowsTo(index) - 1;
  const at = (wanted, known = null) => {
    const next = Math.max(placeOf(row, wanted), 1);
    return stamp(isDate(known) ? known : time[next] + paceTo(next) * (wanted - row[next]));
  };
  const number = (x) => Date.parse(`${x.replace(" ", "T")}${x.length > 10 ? "" : "T00:00"}Z`);
  return { type: "date", x: time.map(stamp), at, number, gaps: new Set(places.filter(isGap)) };
}

const xAxis = ({ type, x }) => ({
  type,
  range: [x[0], x.at(-1)],
  ...(type === "linear" && { tickprefix: "row ", showtickprefix: "first", tickformat: ",~f" }),
});

/** A line through the axis's points that is broken at each gap, with a dot for a lone value. */
function curve(name, axis, values, line, text = null) {
  const broken = (items, filler) =>
    items.flatMap((item, index) => (axis.gaps.has(index) ? [filler ?? null, item] : [item]));
  const y = broken(values);
  const isLone = (value, index) =>
    value !== null && (y[index - 1] ?? y[index + 1] ?? null) === null;
  const hasLone = y.some(isLone);
  return {
    name,
    x: broken(axis.x),
    y,
    line,
    mode: hasLone ? "lines+markers" : "lines",
    ...(hasLone && {
      marker: {
        size: y.map((...each) => (isLone(...each) ? 3.5 : 0)),
        line: { width: 0 },
        opacity: 1,
      },
    }),
    ...(text && { text: broken(text, "") }),
    hovertemplate: `${name} %{y:.6~g}${text ? "%{text}" : ""}<br>%{x}<extra></extra>`,
  };
}

const solid = () => ({ color: colour("accent"), width: 1.3 });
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

/** A labelled span of rows, from `bottom` up. One that is not scored is grey, and says so. */
function labelShape(axis, { start, end, kind }, bottom = 0) {
  const tone = colour(kind === "unscored" ? "silent" : "quiet");
  const caption = {
    text: "not scored",
    textposition: "top right",
    font: { color: colour("text") },
  };
  return {
    type: "rect",
    x0: axis.at(start),
    x1: axis.at(end),
    yref: "paper",
    y0: bottom,
    y1: 1,
    fillcolor: `${tone}30`,
    layer: "below",
    line: { width: 1, color: `${tone}60` },
    ...(kind === "unscored" && { label: caption }),
  };
}

const labelKeys = (labels = []) => ({
  label: labels.some(({ kind }) => kind !== "unscored") && "labelled incident",
  unscored: labels.some(({ kind }) => kind === "unscored") && "not scored",
});

/**
 * Draws what `figure(zoom)` returns: its `traces` and `layout`. It is called again when the theme
 * or the zoom changes. Charts with the same `key` zoom together, and a redraw keeps that zoom.
 */
function draw(node, key, figure) {
  const isNew = !node.chart;
  node.chart = { key, figure };
  if (isNew || !isPointerDown) redraw(node); // Or it would end the reader's drag.
  if (isNew) node.on("plotly_relayout", (change) => noteZoom(node.chart.key, change));
}

function redraw(node) {
  const zoom = zooms.get(node.chart.key);
  const { traces, layout } = node.chart.figure(zoom);
  const axis = { gridcolor: colour("line"), linecolor: colour("line"), zeroline: false };
  const xaxis = { ...axis, showgrid: false, showline: true, tickangle: 0, ...layout.xaxis };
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
    ...layout,
    xaxis: { ...xaxis, ...(zoom && { range: [...zoom] }) },
    yaxis: { ...axis, fixedrange: true, ...layout.yaxis },
  };
  node.style.height = `${layout.height}px`;
  const options = {
    displayModeBar: false,
    responsive: true,
    showTips: false,
    doubleClick: "autosize",
  };
  Plotly.react(node, traces, themed, options);
}

const drawnCharts = () =>
  [...document.querySelectorAll(".js-plotly-plot")].filter((node) => node.data);

function noteZoom(key, change) {
  if (change["xaxis.autorange"]) setZoom(key, null);
  else if ("xaxis.range[0]" in change || "xaxis.range[1]" in change) {
    const node = drawnCharts().find(
      ({ chart, layout }) =>
        chart.key === key &&
        [0, 1].some((end) => layout.xaxis.range[end] === change[`xaxis.range[${end}]`]),
    );
    setZoom(key, [...node.layout.xaxis.range]);
  }
}

function setZoom(key, range) {
  if (range) zooms.set(key, range);
  else zooms.delete(key);
  // Not at once, since Plotly may still be handling the reader's drag.
  setTimeout(() =>
    drawnCharts()
      .filter(({ chart }) => chart.key === key)
      .forEach(redraw),
  );
}

/**
 * Calls `onClick` with a click's share of the way along the x axis, and a function that finds the
 * index of the nearest of some marks. Plotly's own clicks need a hover first, and so get lost.
 */
function onChartClick(node, onClick) {
  node.onpointerdown = (down) => {
    const area = node.querySelector(".nsewdrag").getBoundingClientRect();
    const nearest = (selector) => {
      const distances = [...node.querySelectorAll(selector)].map((mark) => {
        const { x, y, width, height } = mark.getBoundingClientRect();
        return Math.hypot(x + width / 2 - down.clientX, y + height / 2 - down.clientY);
      });
      return distances.indexOf(Math.min(CLICK_PIXELS, ...distances));
    };
    const released = (up) => {
      if (Math.hypot(up.clientX - down.clientX, up.clientY - down.clientY) < CLICK_PIXELS / 2) {
        const share = (down.clientX - area.x) / area.width;
        setTimeout(() => onClick(share, nearest));
      }
    };
    addEventListener("pointerup", released, { once: true, capture: true });
  };
}

addEventListener("pointerdown", () => (isPointerDown = true), true);
for (const type of ["pointerup", "pointercancel", "contextmenu", "blur"])
  addEventListener(type, () => (isPointerDown = false));
matchMedia("(prefers-color-scheme: dark)").addEventListener("change", () =>
  drawnCharts().forEach(redraw),
);
