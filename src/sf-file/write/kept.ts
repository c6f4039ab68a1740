// Values that are kept as they came, since they have no place in their channel's dataset: those that cannot be
// decoded, in a stream's group `kept`, and those of messages that are no rows, in its group `strays`.
import { type Channel, definitionOf } from "../../bsread/channel.js";
import type { FrameIndex } from "../../bsread/packed.js";
import { copyTimestamp, TIMESTAMP_BYTES } from "../../bsread/value.js";
import type { Hdf5File } from "../../hdf5/file.js";
import type { Hdf5Reader } from "../../hdf5/reader.js";
import { firstIndex } from "../../system/search.js";
import { streamGroup } from "../names.js";
import { readIds } from "../read/structure.js";
import { NumberColumn, StringColumn } from "./channel/columns.js";
import { Dataset, FLAG, INT64, TEXT } from "./channel/dataset.js";

export const KEPT_GROUPS = ["kept", "strays"] as const;

/** One entry for each value. `row` counts the stream's rows before it, and `definition` indexes `definitions`. */
const ENTRIES = ["pulse_id", "timestamp", "row", "definition", "offset", "length"] as const;
const CHUNK = { entries: 256, definitions: 64, bytes: 16_384 };

export class KeptValues {
  count = 0;
  private readonly entries: Record<(typeof ENTRIES)[number], NumberColumn>;
  private readonly definitions: StringColumn;
  private readonly bytes: Dataset;
  private readonly numbers = new Map<string, number>();
  private readonly known = new WeakMap<Channel, { cause: string; text: string }>();
  private waiting: Buffer[] = [];
  private written = 0;
  private length = 0;

  constructor(file: Hdf5File, path: string) {
    file.createGroups([path]);
    const place = { file, path };
    const column = (name: string): NumberColumn =>
      new NumberColumn(new Dataset(place, name, INT64, () => CHUNK.entries), 4096);
    this.entries = Object.fromEntries(ENTRIES.map((name) => [name, column(name)])) as typeof this.entries;
    this.definitions = new StringColumn(new Dataset(place, "definitions", TEXT, () => CHUNK.definitions), 2 ** 20);
    this.bytes = new Dataset(place, "bytes", FLAG, (first) => Math.min(2 ** 20, Math.max(CHUNK.bytes, first >> 3)));
  }

  /** Keeps the value in frame `at`. */
  add(channel: Channel, cause: string, frames: FrameIndex, at: number, pulseId: number, row: number): void {
    const slot = this.put(this.textOf(channel, cause), Buffer.from(frames.frame(at)), pulseId, row);
    if (frames.lengths[at + 1] !== TIMESTAMP_BYTES) return;
    copyTimestamp(frames.view, frames.starts[at + 1], channel.bigEndian, this.entries.timestamp.view, slot);
  }

  /** Keeps a value that another file had kept. */
  copy({ definition, pulseId, timestamp }: KeptValue, bytes: Buffer, row: number): void {
    const slot = this.put(JSON.stringify(definition), bytes, pulseId, row);
    this.entries.timestamp.view.setBigInt64(slot, timestamp, true);
  }

  /** These datasets have their true lengths at every commit. */
  flush(): void {
    this.writeBytes();
    this.bytes.resize(this.length, true);
    this.definitions.finish(this.numbers.size);
    for (const column of Object.values(this.entries)) column.finish(this.count);
  }

  private writeBytes(): void {
    if (this.length > this.written)
      this.bytes.write(this.written, this.length - this.written, Buffer.concat(this.waiting));
    this.waiting = [];
    this.written = this.length;
  }

  /** Returns where the entry's timestamp goes. */
  private put(text: string, bytes: Buffer, pulseId: number, row: number): number {
    const definition = this.numbers.get(text) ?? this.numbers.size;
    if (definition === this.numbers.size) this.definitions.put(definition, Buffer.from(text));
    this.numbers.set(text, definition);
    const numbers = { pulse_id: pulseId, row, definition, offset: this.length, length: bytes.length };
    for (const [name, value] of Object.entries(numbers)) {
      this.entries[name as keyof typeof numbers].putInt64(this.count, value);
    }
    this.waiting.push(bytes);
    this.length += bytes.length;
    if (this.length - this.written > 2 ** 20) this.writeBytes();
    return this.entries.timestamp.slot(this.count++);
  }

  private textOf(channel: Channel, cause: string): string {
    const known = this.known.get(channel);
    const text =
      known?.cause === cause
        ? known.text
        : JSON.stringify({ name: channel.name, ...(definitionOf(channel) as object), cause });
    this.known.set(channel, { cause, text });
    return text;
  }
}

export interface KeptValue {
  name: string;
  /** In the words of a bsread data header, with the `cause`. */
  definition: unknown;
  pulseId: number;
  timestamp: bigint;
  /** The dataset that has its bytes, and where in it. */
  dataset: string;
  offset: number;
  length: number;
}

/** The undecodable values of a stream, without their bytes. */
export function readKept(file: Hdf5Reader, stream: number): KeptValue[] {
  if (!file.list(streamGroup(stream)).includes("kept")) return [];
  const path = `${streamGroup(stream)}/kept`;
  const rowsOf = (name: string): number => file.describe(`${path}/${name}`).rows ?? 0;
  const count = rowsOf("row");
  const [ids, numbers, offsets, lengths] = ["pulse_id", "definition", "offset", "length"].map((name) =>
    readIds(file, `${path}/${name}`, 0, count),
  );
  const times = new BigInt64Array(file.readRows(`${path}/timestamp`, INT64, 0, count).buffer);
  const definitions = file
    .readStrings(`${path}/definitions`, 0, rowsOf("definitions"))
    .map((text) => JSON.parse(String(text)));
  return Array.from(ids, (pulseId, at) => {
    const definition: { name: string } = definitions[numbers[at]];
    const place = { dataset: `${path}/bytes`, offset: offsets[at], length: lengths[at] };
    return { name: definition.name, definition, pulseId, timestamp: times[at], ...place };
  });
}

export const readKeptBytes = (file: Hdf5Reader, { dataset, offset, length }: KeptValue): Buffer =>
  Buffer.from(file.readRows(dataset, FLAG, offset, length).buffer);

/** Removes the values that came after the stream's first `rows` rows, and returns how many stay. */
export function trimKept(file: Hdf5File, stream: number, name: string, rows: number): number {
  const path = `${streamGroup(stream)}/${name}`;
  if (!file.list(streamGroup(stream)).includes(name)) return 0;
  const total = file.list(path).includes("row") ? (file.describe(`${path}/row`).rows ?? 0) : 0;
  const column = (entry: string, first: number, count: number): Float64Array =>
    readIds(file, `${path}/${entry}`, first, count);
  const count = firstIndex(total, (index) => column("row", index, 1)[0] >= rows);
  if (count === 0) {
    file.relink(streamGroup(stream), new Map([[name, null]]));
  } else if (count < total) {
    const definitions = 1 + column("definition", 0, count).reduce((most, each) => Math.max(most, each));
    file.resize(`${path}/bytes`, FLAG, column("offset", count, 1)[0]);
    file.resize(`${path}/definitions`, TEXT, definitions);
    for (const entry of ENTRIES) file.resize(`${path}/${entry}`, INT64, count);
  }
  return count;
}
