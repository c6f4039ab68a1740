// Stretches of rows.

/** The rows from `from` up to `to`, which is not one of them. */
export type Rows = [from: number, to: number];

/** How many of the rows before `row` stay when others are removed. That is also the row's new number. */
export const keptBefore = (row: number, removed: readonly Rows[]): number =>
  removed.reduce((left, [from, to]) => left - Math.max(0, Math.min(to, row) - from), row);

export const isAmong = (row: number, rows: readonly Rows[]): boolean =>
  rows.some(([from, to]) => row >= from && row < to);
