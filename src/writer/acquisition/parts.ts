// Which part of a long run each of a stream's rows goes to.

import type { Rows } from "../../sf-file/rows.js";
import { firstIndex } from "../../system/search.js";

/** The id from which the streams of one acquisition count their parts. The first to have a row may set it. */
export interface SharedOrigin {
  pulseId: number | null;
}

/** Gives a row's part. It may go down, and is then overruled. */
export type PartRule = (row: number, pulseId: number) => number;

/** A stream whose ids are further than this from the others' counts something else, as a detector counts frames. */
const SAME_MACHINE_IDS = 1_000_000;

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
    origin ??= Math.abs(pulseId - shared.pulseId) <= SAME_MACHINE_IDS ? shared.pulseId : pulseId;
    return Math.floor((pulseId - origin) / span);
  };
}

export class PartPlan {
  private readonly starts = [{ part: 0, row: 0 }];

  constructor(private readonly rule: PartRule = () => 0) {}

  /** The part that rows go to now. The stream has finished with all earlier ones. */
  get current(): number {
    return this.starts[this.starts.length - 1].part;
  }

  /** Call it for each row, in order. */
  assign(row: number, pulseId: number): void {
    const part = this.rule(row, pulseId);
    if (part > this.current) this.starts.push({ part, row });
  }

  /** Which of the `total` rows so far went to a part. */
  rowsOf(part: number, total: number): Rows {
    const { starts } = this;
    const startOf = (wanted: number): number =>
      starts[firstIndex(starts.length, (index) => starts[index].part >= wanted)]?.row ?? total;
    return [startOf(part), startOf(part + 1)];
  }
}
