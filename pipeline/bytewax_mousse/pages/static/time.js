// Times, which are milliseconds since the epoch, in the zone that the reader has chosen.

const HOUR = 36e5;
const zone = { name: "UTC", format: null, offsets: new Map() };

// A time column that only counts rows or seconds lands in the early 1970s, and is no date.
const isDate = (time) => typeof time === "number" && time > 1e11;

/** Returns false for a zone that the browser does not know. */
function useZone(name) {
  try {
    zone.format = new Intl.DateTimeFormat("en", { timeZone: name, timeZoneName: "longOffset" });
  } catch {
    return false;
  }
  Object.assign(zone, { name, offsets: new Map() });
  return true;
}

function offsetAt(time) {
  const quarter = Math.floor((4 * time) / HOUR);
  if (zone.format && !zone.offsets.has(quarter)) {
    const [, sign, hours = 0, minutes = 0] = /GMT(?:(.)(\d+):(\d+))?/.exec(
      zone.format.format(time),
    );
    zone.offsets.set(quarter, (sign === "+" ? HOUR : -HOUR) * (Number(hours) + minutes / 60));
  }
  return zone.offsets.get(quarter) ?? 0;
}

/** The local time on an axis. The hour that autumn repeats is squeezed, so no line runs back. */
function onAxis(time) {
  const span = 2 * HOUR;
  const start = span * Math.floor(time / span);
  const [before, after] = [offsetAt(start), offsetAt(start + span)];
  return (
    time + (after < before ? before + ((after - before) * (time - start)) / span : offsetAt(time))
  );
}

function offsetName(time) {
  const offset = offsetAt(time);
  const hoursAndMinutes = new Date(Math.abs(offset)).toISOString().slice(11, 16);
  return offset ? `${offset > 0 ? "+" : "-"}${hoursAndMinutes}` : "UTC";
}

const isoText = (time) => new Date(time).toISOString().slice(0, -1);
const localText = (time) =>
  isoText(time + offsetAt(time))
    .slice(0, 19)
    .replace("T", " ");
const instant = (time) => `${localText(time)} ${offsetName(time)}`;
const instantOrRow = (time, row) => (isDate(time) ? instant(time) : `row ${count(row)}`);

/** Such as "80 s" or "2 h 30 min". */
function duration(milliseconds) {
  const seconds = Math.round(milliseconds / 1000);
  if (seconds < 120) return `${seconds} s`;
  const minutes = Math.round(seconds / 60);
  if (minutes < 120) return `${minutes} min`;
  const both = (number, size, large, small) =>
    `${Math.floor(number / size)} ${large}${number % size ? ` ${number % size} ${small}` : ""}`;
  return minutes < 2880
    ? both(minutes, 60, "h", "min")
    : both(Math.round(minutes / 60), 24, "d", "h");
}
