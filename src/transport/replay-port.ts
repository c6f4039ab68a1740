// Where a buffer's replay port is, unless it is told otherwise. Pure, so that pages can use it too.

/** Null where that would be no port. */
export const defaultReplayPort = (outputPort: number): number | null =>
  outputPort + 1000 <= 65535 ? outputPort + 1000 : null;
