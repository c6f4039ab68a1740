// Which part of a long run each of a stream's rows goes to.
import { isNear } from "../bsread/step.js";

/** The id from which the streams of one acquisition count their parts. The first to have a row may set it. */
export interface SharedOrigin {
  pulseId: number | null;
}

/** Gives a row's part. It may go down, and is then overruled. */
export type PartRule = (row: number, pulseId: number) => number;

/** A single stream fills each part with that many rows. */
export const byRows =
  (rows: number): PartRule =>
  (row) =>
    Math.floor(row / rows);

/** Streams of different rates share a part by its span of pulse ids, so that each part stands on its own. */
export function byPulseIds(span: number, shared: SharedOrigin): PartRule {
  let origin: number | null = null;
  return (_row, pulseId) => {
    shared.pulseId ??= pulseId;
    // A detector that counts frames has ids of its own.
    origin ??= isNear(pulseId, shared.pulseId) ? shared.pulseId : pulseId;
    return Math.floor((pulseId - origin) / span);
  };
}

export class PartPlan {
  private readonly starts = [{ part: 0, row: 0 }];

  constructor(private readonly rule: PartRule = () => 0) {}

  /** Call it for each row, in order. */
  assign(row: number, pulseId: number): number {
    const current = this.starts[this.starts.length - 1].part;
    const part = Math.max(current, this.rule(row, pulseId));
    if (part > current) this.starts.push({ part, row });
    return part;
  }

  /** The part that holds the last of the first `rows` rows, and the row at which it begins. */
  endingAt(rows: number): { part: number; row: number } {
    return this.starts.findLast(({ row }) => row < rows) ?? this.starts[0];
  }
}
