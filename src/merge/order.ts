// The order in which a channel's rows are taken from its batches: by their ids, each id once. It is kept as runs of rows
// that follow each other in both the input and the merged stream, so a regular channel takes one.
import type { RowFormat } from "../hdf5/types.js";
import type { Batch } from "./batches.js";
import { Cursors } from "./cursors.js";
import { Runs } from "./runs.js";

export interface Order {
  runs: Runs;
  /** For how many rows an earlier one had another value, and the first of their places in the stream. */
  conflicts: { place: number; count: number };
}

const NOBODY = -1;

/** Null unless each batch only carries on from the one before, as parts do. */
function inSequence(batches: readonly Batch[]): Runs | null {
  const all = new Runs();
  for (const [batch, { runs }] of batches.entries()) {
    for (let at = 0; at < runs.length; at++) {
      if (runs.places[at] < all.endPlace) return null;
      all.add(batch, runs.rows[at], runs.places[at], runs.lengths[at]);
    }
  }
  return all;
}

/** Of the values for one id, the first input's is taken. `places` is the number of the stream's rows. */
export function orderOf(batches: readonly Batch[], format: RowFormat, places: number): Order {
  const conflicts = { place: places, count: 0 };
  const sequence = inSequence(batches);
  if (sequence) return { runs: sequence, conflicts };
  const [taken, offered] = [0, 1].map(
    () =>
      new Cursors(
        batches.map(({ data }) => data),
        format,
      ),
  );
  const [owners, rows] = [new Int32Array(places).fill(NOBODY), new Uint32Array(places)];
  for (const [batch, { runs }] of batches.entries()) {
    runs.each((_, row, place) => {
      if (owners[place] === NOBODY) {
        owners[place] = batch;
        rows[place] = row;
      } else if (Buffer.compare(taken.row(owners[place], rows[place]), offered.row(batch, row)) !== 0) {
        conflicts.place = Math.min(conflicts.place, place);
        conflicts.count++;
      }
    });
  }
  const runs = new Runs();
  for (let place = 0; place < places; place++)
    if (owners[place] !== NOBODY) runs.add(owners[place], rows[place], place, 1);
  return { runs, conflicts };
}
