// Compares each row that is passed over with the one that is taken for its id: the value, and all that goes with it.
import { Cursors } from "./cursors.js";
import type { Join, Joined } from "./join.js";
import type { Repeats } from "./order.js";

interface Conflict {
  /** `data`, or a companion. */
  dataset: string;
  /** How many rows differ there, and the first of their slots. */
  count: number;
  slot: number;
  /** Whether the inputs say different things of a pulse's value. Its time may differ, and one input may say less. */
  contradicts: boolean;
}

export function conflictsIn({ passedOver, owners, rows }: Repeats, joins: readonly Join[]): Conflict[] {
  const conflicts = new Map<string, Conflict>();
  const note = (dataset: string, slot: number, contradicts: boolean): void => {
    const known = conflicts.get(dataset) ?? { dataset, count: 0, slot, contradicts };
    known.count++;
    known.slot = Math.min(known.slot, slot);
    known.contradicts ||= contradicts;
    conflicts.set(dataset, known);
  };
  const cursors: Cursors[] = [];
  const comparer = ({ columns, format }: Joined): ((batch: number, row: number, slot: number) => boolean) => {
    const [taken, offered] = [new Cursors(columns, format), new Cursors(columns, format)];
    cursors.push(taken, offered);
    return (batch, row, slot) => Buffer.compare(taken.row(owners[slot], rows[slot]), offered.row(batch, row)) !== 0;
  };
  for (const { data, companions } of joins) {
    const valueDiffers = comparer(data);
    const others = [...companions].map(([name, joined]) => ({ name, ...joined, differs: comparer(joined) }));
    passedOver.each((batch, row, slot) => {
      if (!(batch in data.columns)) return;
      // Values that do not even fit into one dataset differ.
      if (!(owners[slot] in data.columns) || valueDiffers(batch, row, slot)) return note("data", slot, true);
      for (const { name, columns, differs } of others) {
        if (!columns[batch].madeUp && differs(batch, row, slot))
          note(name, slot, name !== "timestamp" && !columns[owners[slot]].madeUp);
      }
    });
  }
  for (const each of cursors) each.release();
  return [...conflicts.values()];
}
