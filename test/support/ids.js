// Pulse ids for tests.

export const BASE = 24_066_880_000;

export const ids = (first, last, step = 1) =>
  Array.from({ length: Math.floor((last - first) / step) + 1 }, (_, at) => first + at * step);
