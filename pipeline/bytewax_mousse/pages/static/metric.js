// The report's plot of any metric, which says for any time why there was no alarm.

const NEAR_ROWS = 8; // A click is about so many rows to each side, at least.
const MOVES_AT_ONCE = 12;

/** Undoes `_packed` of series.py. */
async function unpacked(text, Numbers) {
  const bytes = Uint8Array.from(atob(text), (char) => char.charCodeAt(0));
  const stream = new Blob([bytes]).stream().pipeThrough(new DecompressionStream("deflate"));
  const planes = new Uint8Array(await new Response(stream).arrayBuffer());
  const size = Numbers.BYTES_PER_ELEMENT;
  const length = planes.length / size;
  return new Numbers(
    planes.map((_, at) => planes[(at % size) * length + Math.floor(at / size)]).buffer,
  );
}

async function loadSeries({ names, origins, rows, times, values }) {
  const [row, time, all] = await Promise.all([
    unpacked(rows, Float64Array),
    unpacked(times, Float64Array),
    unpacked(values, Float32Array),
  ]);
  const valuesOf = (name) => {
    const index = names.indexOf(name);
    const own = all.subarray(index * row.length, (index + 1) * row.length);
    return Array.from(own, (value) => (Number.isNaN(value) ? null : value + origins[index]));
  };
  return { row: [...row], time: [...time], valuesOf };
}

const alarmsOf = ({ changes }, metric) =>
  changes.filter(({ features }) => features.some(({ name }) => name === metric));
const movesOf = ({ moves }, metric) => moves.filter(({ feature }) => feature === metric);

/** Each metric's largest move comes before any metric's second largest, and so on. */
function variedFirst(moves) {
  const seen = new Map();
  const ranked = moves.map((move) => {
    seen.set(move.feature, (seen.get(move.feature) ?? 0) + 1);
    return [seen.get(move.feature), move];
  });
  return ranked.sort((a, b) => a[0] - b[0]).map(([, move]) => move);
}

/** The `row`, `time` and `words` of what lies within `reach` rows: an alarm, a move, or neither. */
function verdictAt(entity, metric, { row, time }, reach) {
  const nearest = (items) =>
    items
      .filter((item) => Math.abs(item.row - row) <= reach)
      .sort((a, b) => Math.abs(a.row - row) - Math.abs(b.row - row))[0];
  const found =
    nearest([...alarmsOf(entity, metric), ...movesOf(entity, metric)]) ?? nearest(entity.changes);
  if (found?.why)
    return { ...found, words: [`${found.what}. `, el("b", {}, "No alarm. "), found.why] };
  if (found) {
    const lead = found.is_return ? "Back to normal: " : "Alarm: ";
    return { ...found, words: [el("b", {}, lead), whatMoved(found)] };
  }
  return { row, time, words: [el("b", {}, "No alarm. "), whyQuiet(entity, row, reach)] };
}

function whyQuiet({ spans, trace }, row, reach) {
  const span = spans.find(([start, stop]) => start <= row && row < stop);
  if (span) return data.reasons[span[2]];
  const [first, last] = [row - reach, row + reach].map((end) => placeOf(trace.row, end));
  const shares = trace.score
    .slice(first, last + 1)
    .map((score, at) => score / trace.threshold[first + at] || 0);
  const share = Math.floor(100 * Math.min(Math.max(...shares), 0.99));
  return data.reasons.threshold.replace("{share}", `${share}%`);
}

function metricFigure(entity, series, axis, metric, chosen, zoom) {
  const values = series.valuesOf(metric);
  const [from, to] = zoom?.map(axis.number) ?? [];
  const inView = values.filter(
    (value, at) =>
      value !== null &&
      (!zoom || (axis.number(axis.x[at]) >= from && axis.number(axis.x[at]) <= to)),
  );
  const [low, high] = [Math.min(...inView), Math.max(...inView)];
  const marks = (name, items, heightOf, marker) => ({
    name,
    mode: "markers",
    x: items.map(({ row, time }) => axis.at(row, time)),
    y: items.map(heightOf),
    marker: { size: 9, ...marker },
    hovertemplate: `${name}<br>%{x}<extra></extra>`,
  });
  const alarms = alarmsOf(entity, metric);
  const observed = ({ features }) => features.find(({ name }) => name === metric).observed;
  const tones = alarms.map((change) => colour(change.is_return ? "quiet" : "alarmed"));
  const moves = movesOf(entity, metric);
  const size = !zoom && moves.length > MOST_FULL_MARKS ? 4 : 9;
  const ring = { symbol: "circle-open", color: colour("onset"), size, line: { width: size / 5 } };
  return {
    traces: [
      curve("observed", axis, values, solid()),
      marks("no alarm", moves, (move) => move.observed, ring),
      marks("alarm", alarms, observed, { color: tones }),
    ],
    layout: {
      height: 230,
      margin: { l: 40, r: 10, t: 10, b: 40 },
      xaxis: xAxis(axis),
      yaxis: {
        ...valueAxis(inView),
        ...(high > low && { range: [low - (high - low) / 12, high + (high - low) / 12] }),
      },
      shapes: [
        ...entity.labels.map((label) => labelShape(axis, label)),
        ...(chosen ? [verticalLine(axis.at(chosen.row, chosen.time), "text", "2px,3px")] : []),
      ],
    },
  };
}

/** `show(place)` plots a place's `metric`, and goes to its `row` if it has one. */
function metricView(entity, key) {
  const { names, stride } = entity.series;
  const picker = el(
    "select",
    { id: "metric", "aria-label": "Metric" },
    names.map((name) => el("option", { value: name }, name)),
  );
  const when = el("input", { id: "when", type: "datetime-local", step: 1, "aria-label": "Time" });
  const chart = el("div", { id: "series" });
  const answer = el("p.answer", { id: "answer", role: "status" });
  const moves = el("div", { id: "moves" });
  const keys = {
    observed: "observed",
    alarm: "alarm",
    move: "move with no alarm",
    ...labelKeys(entity.labels),
  };
  const thinned = stride > 1 && `each ${count(stride)} rows are drawn as their lowest and highest`;
  const controls = el("div.controls", {}, picker, when);
  const node = panel(
    "Any metric",
    joined("drag to zoom", thinned),
    controls,
    legend(keys),
    chart,
    answer,
    moves,
  );
  const loading = loadSeries(entity.series).then((series) => ({ series, axis: axisOf(series) }));

  async function plot(metric, row, reach = NEAR_ROWS) {
    const { series, axis } = await loading;
    const place = row === undefined ? null : placeOf(series.row, row);
    const chosen =
      place !== null &&
      verdictAt(
        entity,
        metric,
        { row: series.row[place], time: series.time[place] },
        Math.max(reach, stride),
      );
    picker.value = metric;
    when.hidden = axis.type !== "date";
    when.value = chosen && isDate(chosen.time) ? localText(chosen.time) : "";
    const invitation = "Click the plot to read why there was, or was not, an alarm at that time.";
    replaceContent(
      answer,
      ...(chosen
        ? [el("span.note", {}, `${instantOrRow(chosen.time, chosen.row)} `), ...chosen.words.flat()]
        : [invitation]),
    );
    draw(chart, key, (zoom) => metricFigure(entity, series, axis, metric, chosen, zoom));
    const rowAt = (number) => series.row[placeOf(axis.x.map(axis.number), number)];
    onChartClick(chart, (share) => {
      const [from, to] = chart.layout.xaxis.range.map(axis.number);
      const width = CLICK_PIXELS / chart.clientWidth;
      const [before, clicked, after] = [share - width, share, share + width].map((at) =>
        rowAt(from + at * (to - from)),
      );
      plot(metric, clicked, Math.max((after - before) / 2, NEAR_ROWS));
    });
    picker.onchange = () => plot(picker.value, chosen?.row);
    when.onchange = () => when.value && goTo(metric, rowAt(axis.number(when.value)));
  }

  async function goTo(metric, row) {
    const { series, axis } = await loading;
    const reach = Math.max(150, 20 * stride);
    setZoom(
      key,
      [Math.max(row - reach, 0), Math.min(row + reach, series.row.at(-1))].map((end) =>
        axis.at(end),
      ),
    );
    await plot(metric, row);
  }

  function listMoves(most) {
    const line = ({ feature, row, time, what, why }) =>
      button("move", [el("span.note", {}, instantOrRow(time, row)), el("b", {}, what), why], () =>
        goTo(feature, row).then(() =>
          controls.scrollIntoView({ behavior: "smooth", block: "nearest" }),
        ),
      );
    const rest = entity.moves.length - most;
    replaceContent(
      moves,
      entity.moves.length && el("h3", {}, "The largest moves with no alarm"),
      ...variedFirst(entity.moves).slice(0, most).map(line),
      rest > 0 && button("more", `Show ${count(rest)} more`, () => listMoves(Infinity)),
    );
  }

  async function show({ metric, row }) {
    listMoves(MOVES_AT_ONCE);
    const fallback = entity.heat.names[0];
    const name = names.includes(metric)
      ? metric
      : entity.changes.length
        ? fallback
        : (entity.moves[0]?.feature ?? fallback);
    await (Number.isInteger(Number(row)) ? goTo(name, Number(row)) : plot(name));
    if (metric) node.scrollIntoView();
  }

  return { node, show };
}
