// Numbers, vectors and matrices as they are typed and shown.

const NUMBER = /^[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d+)?$/i;
const EXACT_DIGITS = 14; // Enough for what was typed, without the rounding of the arithmetic.

// Rows end at a semicolon or a line's end. What is not numbers stays text, for the library to refuse: "1,5" is not two.
export function parsed(text) {
  const rows = text.replaceAll("−", "-").split(/[;\n]/).map((row) => row.trim()).filter(Boolean).map((row) => row.split(/,?\s+/));
  if (!rows.length || !rows.flat().every((cell) => NUMBER.test(cell) && Number.isFinite(Number(cell)))) return text.trim();
  const numbers = rows.map((row) => row.map(Number));
  return numbers.length > 1 ? numbers : numbers[0].length > 1 ? numbers[0] : numbers[0][0];
}

export function typed(value) {
  if (!Array.isArray(value)) return String(value ?? "");
  return value.map(typed).join(Array.isArray(value[0]) ? "\n" : " ");
}

// Near 100%, it has the digits that show what is left, unless that is only rounding.
export function percent(share) {
  if (share > 0 && share < 0.005) return "<1%";
  const left = 100 * (1 - share);
  const decimals = left > 1e-9 && left <= 0.5 ? Math.ceil(-Math.log10(left) - 1e-6) : 0;
  return `${(100 * share).toFixed(decimals)}%`;
}

// An expectation far from zero gets the digits that its sd calls for, and one within rounding of zero is zero.
export function moments([expectation, sd]) {
  if (expectation === null || sd === null) return "none";
  const digits = sd ? Math.floor(Math.log10(Math.abs(expectation) / sd)) + 3 : EXACT_DIGITS;
  const shown = digits < -6 ? 0 : Number(expectation.toPrecision(Math.min(Math.max(digits, 4), 15)));
  return sd ? `${shown} ± ${Number(sd.toPrecision(4))}` : `${shown} exactly`;
}
