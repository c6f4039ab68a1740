// Cuts a slice into the stretches of rows that can each go as one bundle.
import type { Frames, Slice } from "../../bsread/slice.js";
import { firstIndex } from "../../system/search.js";
import type { Stretch } from "../../transport/bundle.js";

const inForce = <T extends { row: number }>(changes: readonly T[], row: number): T =>
  changes[firstIndex(changes.length, (at) => changes[at].row > row) - 1];

/** A row that comes whole is a stretch of its own. `breaks` has the seqs before which there is something to tell. */
export function* stretchesOf(
  slice: Slice,
  breaks: ReadonlyMap<number, unknown>,
): Generator<[from: number, to: number]> {
  const { length, seq, malformed, whole } = slice;
  const cuts = new Uint8Array(length + 1);
  for (const { row } of slice.names) cuts[row] = 1;
  for (const { definitions } of slice.columns) for (const { row } of definitions) cuts[row] = 1;
  for (const row of whole.keys()) cuts.fill(1, row, row + 2);
  cuts[length] = 1;
  for (let from = 0, to = 1; to <= length; to++) {
    const follows = !cuts[to] && seq[to] === seq[to - 1] + 1 && malformed[to] === malformed[from];
    if (follows && !breaks.has(seq[to])) continue;
    yield [from, to];
    from = to;
  }
}

/** The channels of a row, in the order of its data header. */
export function channelsAt(slice: Slice, row: number): Pick<Stretch, "names" | "channels" | "frames"> {
  const listed = slice.columns
    .flatMap((column) => {
      const { channel, position } = inForce(column.definitions, row);
      return channel ? { column, channel, position } : [];
    })
    .sort((a, b) => a.position - b.position);
  return {
    names: inForce(slice.names, row).names,
    channels: listed.map(({ channel }) => channel),
    frames: listed.flatMap(({ column }) => [column.values, column.timestamps as Frames]),
  };
}
