// Numbers as people read them.

const count = (number) => number.toLocaleString("en");
const plural = (number, one, many = `${one}s`) => `${count(number)} ${number === 1 ? one : many}`;
const capitalised = (text) => text[0].toUpperCase() + text.slice(1);
const joined = (...parts) => parts.filter(Boolean).join(" · ");

function amount(value, digits = 3) {
  if (value === null) return "–";
  const size = Math.abs(value);
  if (size >= 1e15 || (size > 0 && size < 1e-3)) return value.toExponential(digits - 1);
  const prefixes = [
    [1e12, "T"],
    [1e9, "G"],
    [1e6, "M"],
    [1e3, "k"],
  ];
  const [divisor, prefix] = prefixes.find(([from]) => size >= Math.max(from, 1e4)) ?? [1, ""];
  const scaled = value / divisor;
  const wholeDigits = Math.abs(scaled).toFixed().length;
  return Number(scaled.toPrecision(Math.max(digits, wholeDigits))) + prefix;
}

/** Observed and expected, with as many digits as it takes to tell them apart. */
function amounts({ observed, expected }) {
  let digits = 3;
  const alike = () => amount(observed, digits) === amount(expected, digits);
  while (observed !== expected && digits < 16 && alike()) digits += 1;
  return { observed: amount(observed, digits), expected: amount(expected, digits) };
}

/** How far a feature is from what was expected: a ratio where that means something. */
function departure({ observed, expected }) {
  if (observed === null || expected === null || observed === expected) return "";
  const arrow = observed > expected ? "▲" : "▼";
  const ratio = observed / expected;
  if (expected <= 0 || observed < 0 || ratio > 1000 || Math.abs(ratio - 1) < 1e-4)
    return `${arrow} ${amount(Math.abs(observed - expected))}`;
  return ratio >= 2
    ? `${arrow} ${amount(ratio, 2)}×`
    : `${arrow} ${amount(100 * Math.abs(ratio - 1), 2)}%`;
}
