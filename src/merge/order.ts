// The order in which a channel's rows are taken from its batches: by their ids, each id once. It is kept as runs of rows
// that follow each other in both the input and the merged stream, so a regular channel takes one.
import type { Batch } from "./batches.js";
import { Runs } from "./runs.js";

/** The rows that are passed over, as an earlier one has their id, and for each slot the batch and the row that is taken. */
export interface Repeats {
  passedOver: Runs;
  owners: Int32Array;
  rows: Int32Array;
}

const NOBODY = -1;

/** Null unless each batch only carries on from the one before, as parts do. */
function inSequence(batches: readonly Batch[]): Runs | null {
  if (batches.length === 1 && batches[0].runs.rising) return batches[0].runs;
  const all = new Runs();
  for (const [batch, { runs }] of batches.entries()) {
    for (let at = 0; at < runs.length; at++) {
      if (runs.slots[at] < all.endSlot) return null;
      all.add(batch, runs.rows[at], runs.slots[at], runs.lengths[at]);
    }
  }
  return all;
}

/** Gives a batch the slots that nobody has yet. */
function claim({ owners, rows, passedOver }: Repeats, batch: number, runs: Runs): void {
  for (let at = 0; at < runs.length; at++) {
    for (let row = runs.rows[at], slot = runs.slots[at], end = slot + runs.lengths[at]; slot < end; row++, slot++) {
      if (owners[slot] === NOBODY) {
        owners[slot] = batch;
        rows[slot] = row;
      } else passedOver.add(batch, row, slot, 1);
    }
  }
}

function runsOf({ owners, rows }: Repeats): Runs {
  const runs = new Runs();
  for (let slot = 0; slot < owners.length; slot++)
    if (owners[slot] !== NOBODY) runs.add(owners[slot], rows[slot], slot, 1);
  return runs;
}

/** Of the values for one id, the first input's is taken. `slots` is the number of the stream's ids. */
export function orderOf(batches: readonly Batch[], slots: number): { runs: Runs; repeats: Repeats | null } {
  const sequence = inSequence(batches);
  if (sequence) return { runs: sequence, repeats: null };
  const repeats = { owners: new Int32Array(slots).fill(NOBODY), rows: new Int32Array(slots), passedOver: new Runs() };
  for (const [batch, { runs }] of batches.entries()) claim(repeats, batch, runs);
  return { runs: runsOf(repeats), repeats: repeats.passedOver.total > 0 ? repeats : null };
}
