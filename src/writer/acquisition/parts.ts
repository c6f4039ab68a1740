// Which part of a long acquisition each of a stream's rows goes to.

import type { Rows } from "../../sf-file/rows.js";
import { firstIndex } from "../../system/search.js";
import type { AcquisitionOptions } from "../options.js";

/** Gives a row's part. It may go down, and is then overruled. */
type PartRule = (row: number, pulseId: number) => number;

/** A stream whose ids are further than this from the others' counts something else, as a detector counts frames. */
const SAME_MACHINE_IDS = 1_000_000;

/**
 * A single stream fills each part with that many rows. Several share a part by its span of pulse ids, so that each
 * part stands on its own. They count from `firstId`, or else from the first row that any of them has.
 */
export function partPlans(options: AcquisitionOptions, streams: number, firstId: () => number | undefined): PartPlan[] {
  const { pulses_per_file: rows = Number.POSITIVE_INFINITY, rate_multiplicator, pulse_id_step } = options;
  if (streams === 1) return [new PartPlan((row) => Math.floor(row / rows))];
  let shared: number | undefined;
  return Array.from({ length: streams }, () => {
    let origin: number | undefined;
    return new PartPlan((_, pulseId) => {
      shared ??= firstId() ?? pulseId;
      origin ??= Math.abs(pulseId - shared) <= SAME_MACHINE_IDS ? shared : pulseId;
      return Math.floor((pulseId - origin) / (rows * (rate_multiplicator ?? pulse_id_step)));
    });
  });
}

export class PartPlan {
  private readonly starts = [{ part: 0, row: 0 }];

  constructor(private readonly rule: PartRule) {}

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
