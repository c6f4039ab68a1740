// Times and numbers as the pages write them.

/** With the date, unless that is today's. */
export function clock(ms: number): string {
  const date = new Date(ms);
  const day = date.toDateString() === new Date().toDateString() ? "" : `${date.toLocaleDateString("sv")} `;
  return day + date.toTimeString().slice(0, 8);
}

/** Whole numbers in full, others to seven digits, or to three decimals where that is more. */
export function figure(value: number | string): string {
  if (typeof value === "string" || Number.isInteger(value)) return String(value);
  return String(Number(Math.abs(value) >= 1e4 ? value.toFixed(3) : value.toPrecision(7)));
}

/** Whole numbers from 10 Hz on, and two digits below that. */
export const hertz = (rate: number): string => `${rate >= 10 ? Math.round(rate) : Number(rate.toPrecision(2))} Hz`;
