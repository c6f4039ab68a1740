// Decides which of a channel's batches fit into one dataset, and what goes beside it, row for row.
import { MAX_VALUE_BYTES } from "../bsread/limits.js";
import { type NumericType, type RowFormat, rowBytes } from "../hdf5/types.js";
import { converted, int64Of } from "../sf-file/read/values.js";
import { FLAG, INT64 } from "../sf-file/write/channel/dataset.js";
import type { Batch, Column } from "./batches.js";
import { rowsAtOnce } from "./cursors.js";
import { alwaysFits, NARROW_FIRST } from "./formats.js";

/** A dataset of the output. Its columns are at the numbers of their batches, with gaps for those that went elsewhere. */
export type Joined = { format: RowFormat; columns: Column[] };

/** The batches that make up one group of the output. */
export interface Join {
  data: Joined;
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
  return { ...constant(format, data.rows, ones || new Uint8Array(rowBytes(format))), madeUp: true };
}

/** The batches' datasets of this name as one, with a gap for each batch that has none. Null if none has. */
function joinCompanion(name: string, batches: readonly Batch[]): Joined | null {
  let joined: Joined | null = null;
  for (const [at, batch] of batches.entries()) {
    const column = batch?.companions.get(name);
    if (!column) continue;
    // One number in each row is the same with a dimension of one and without.
    const single: readonly number[] = name === "timestamp" ? [] : (joined?.format ?? column.format).shape;
    const alike: boolean = isSingle(column.format) && single.every((length) => length === 1);
    const own: Column = {
      ...column,
      format: alike ? { ...column.format, shape: single } : column.format,
      frames: undefined,
    };
    const format: RowFormat | null = joined ? widened(joined, own) : own.format;
    if (!format) throw new Error(`the inputs' datasets ${name} do not fit into one`);
    joined ??= { format, columns: [] };
    joined.format = format;
    joined.columns[at] = own;
  }
  return joined;
}

function companionsOf({ format, columns }: Joined, all: readonly Batch[]): Join["companions"] {
  const batches = columns.map((_, at) => all[at]);
  const formats = new Map<string, RowFormat>([["timestamp", INT64]]);
  if (columns.some((column) => column.format.shape.join() !== format.shape.join()))
    formats.set("shape", { ...INT64, shape: [format.shape.length] });
  const names = new Set([...formats.keys(), ...batches.flatMap((batch) => [...batch.companions.keys()])]);
  return new Map(
    [...names].map((name) => {
      const given = joinCompanion(name, batches);
      const own = given?.format ?? (formats.get(name) as RowFormat);
      return [
        name,
        { format: own, columns: batches.map((batch, at) => given?.columns[at] ?? standIn(name, own, batch)) },
      ];
    }),
  );
}

/** Each batch goes into the first join that can be widened for it. */
export function joinBatches(batches: readonly Batch[]): Join[] {
  const joins: Joined[] = [];
  for (const [at, { data }] of batches.entries()) {
    const formats = joins.map((join) => widened(join, data));
    const fitting = formats.findIndex((format) => format !== null);
    const join = joins[fitting] ?? { format: data.format, columns: [] };
    if (fitting < 0) joins.push(join);
    join.format = formats[fitting] ?? data.format;
    join.columns[at] = data;
  }
  return joins.map((data) => ({ data, companions: companionsOf(data, batches) }));
}
