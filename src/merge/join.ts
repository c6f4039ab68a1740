// Decides which of a channel's batches fit into one dataset, and what goes beside it, row for row.
import { MAX_VALUE_BYTES } from "../bsread/limits.js";
import { type NumericType, type RowFormat, rowBytes } from "../hdf5/types.js";
import { converted, int64Of } from "../sf-file/read/values.js";
import { FLAG, INT64 } from "../sf-file/write/channel/dataset.js";
import type { Batch, Column } from "./batches.js";
import { rowsAtOnce } from "./cursors.js";
import { alwaysFits, NARROW_FIRST } from "./formats.js";

/** A dataset of the output, with a column for each batch. */
type Joined = { format: RowFormat; columns: Column[] };

export interface Join {
  format: RowFormat;
  batches: Batch[];
  /** By their names, such as `timestamp` and `is_good_frame`. */
  companions: Map<string, Joined>;
}

/** No type holds both all 64-bit integers and anything of another kind, so there the values decide: 7 is also 7.0. */
function fits({ format, rows, read }: Column, to: NumericType): boolean {
  const from = format.type as NumericType;
  if (alwaysFits(from, to)) return true;
  if (!from.endsWith("int64") || !to.endsWith("64")) return false;
  for (let row = 0; row < rows; row += rowsAtOnce(format)) {
    if (!converted(read(row, Math.min(rowsAtOnce(format), rows - row)) as Uint8Array, from, to)) return false;
  }
  return true;
}

/** The format that holds these columns and one more. Null if there is none. */
function widened({ format, columns }: Joined, column: Column): RowFormat | null {
  const other = column.format;
  if (format.shape.length !== other.shape.length || (format.type === "string") !== (other.type === "string"))
    return null;
  const shape = format.shape.map((length, axis) => Math.max(length, other.shape[axis]));
  const holdsAll = (type: NumericType): boolean =>
    fits(column, type) && (type === format.type || columns.every((each) => fits(each, type)));
  const type = format.type === other.type ? format.type : NARROW_FIRST.find(holdsAll);
  return type && rowBytes({ type, shape }) <= MAX_VALUE_BYTES ? { type, shape, bool: format.bool && other.bool } : null;
}

const isSingle = ({ shape }: RowFormat): boolean => shape.every((length) => length === 1);

/** A column with the same bytes in each row. */
const constant = (format: RowFormat, rows: number, row: Uint8Array): Column => ({
  format,
  rows,
  read: (_, count) =>
    format.type === "string" ? Array(count).fill(Buffer.alloc(0)) : Buffer.alloc(count * row.length, row),
});

/** What a batch without this companion gets: its own shape, a frame that is good, or else zeros. */
function standIn(name: string, format: RowFormat, { data }: Batch): Column {
  const { shape } = data.format;
  if (name === "shape" && format.shape.join() === `${shape.length}`)
    return constant({ ...INT64, shape: format.shape }, data.rows, int64Of(Float64Array.from(shape)));
  const ones =
    name === "is_good_frame" &&
    format.type !== "string" &&
    converted(new Uint8Array(rowBytes({ ...FLAG, shape: format.shape })).fill(1), "uint8", format.type);
  return constant(format, data.rows, ones || new Uint8Array(rowBytes(format)));
}

function companionsOf(format: RowFormat, batches: readonly Batch[], note: (words: string) => void): Join["companions"] {
  const formats = new Map<string, RowFormat>([["timestamp", INT64]]);
  if (batches.some(({ data }) => data.format.shape.join() !== format.shape.join()))
    formats.set("shape", { ...INT64, shape: [format.shape.length] });
  const companions: Join["companions"] = new Map();
  for (const name of new Set([...formats.keys(), ...batches.flatMap((batch) => [...batch.companions.keys()])])) {
    const given = batches.map((batch) => batch.companions.get(name));
    const first = given.find(Boolean);
    const joined: Joined = { format: first?.format ?? (formats.get(name) as RowFormat), columns: [] };
    if (name === "timestamp" && isSingle(joined.format)) joined.format = { ...joined.format, shape: [] };
    const columns = given.map((column) => {
      if (!column) return undefined;
      // One number in each row is the same with a dimension of one and without.
      const shape = isSingle(column.format) && isSingle(joined.format) ? joined.format.shape : column.format.shape;
      const own = { ...column, format: { ...column.format, shape }, frames: undefined };
      const wider = widened(joined, own);
      if (!wider) throw new Error(`the inputs' datasets ${name} do not fit into one`);
      Object.assign(joined, { format: wider }).columns.push(own);
      return own;
    });
    if (columns.includes(undefined) && name !== "timestamp" && name !== "shape")
      note(`${name} is filled with ${name === "is_good_frame" ? "ones" : "zeros"} where an input has none`);
    companions.set(name, {
      ...joined,
      columns: columns.map((column, at) => column ?? standIn(name, joined.format, batches[at])),
    });
  }
  return companions;
}

/** The join with the most values comes first. `note` hears what had to be made up. */
export function joinBatches(batches: readonly Batch[], note: (words: string) => void): Join[] {
  const joins: (Joined & { batches: Batch[] })[] = [];
  for (const batch of batches) {
    const taken = joins.some((join) => {
      const format = widened(join, batch.data);
      return format && Object.assign(join, { format }).batches.push(batch) && join.columns.push(batch.data);
    });
    if (!taken) joins.push({ format: batch.data.format, batches: [batch], columns: [batch.data] });
  }
  const values = (join: { batches: Batch[] }): number => join.batches.reduce((sum, { runs }) => sum + runs.total, 0);
  return joins
    .sort((a, b) => values(b) - values(a))
    .map(({ format, batches: own }) => ({ format, batches: own, companions: companionsOf(format, own, note) }));
}
