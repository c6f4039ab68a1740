// Values that are kept as they came, since they have no place in their channel's dataset: those that cannot be
// decoded, in a stream's group `kept`, and those of messages with stray ids, in its group `strays`.
import { type Channel, definitionOf } from "../bsread/channel.js";
import type { FrameIndex } from "../bsread/packed.js";
import { copyTimestamp, TIMESTAMP_BYTES } from "../bsread/value.js";
import type { Hdf5File } from "../hdf5/file.js";
import { firstIndex } from "../system/search.js";
import { NumberColumn, StringColumn } from "./columns.js";
import { Dataset, FLAG, INT64, TEXT } from "./dataset.js";
import { readIds } from "./read.js";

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
  private readonly known = new WeakMap<Channel, { cause: string; number: number }>();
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
    const { entries, count } = this;
    const length = frames.lengths[at];
    const numbers = { pulse_id: pulseId, row, definition: this.numberOf(channel, cause), offset: this.length, length };
    for (const [name, value] of Object.entries(numbers)) {
      entries[name as keyof typeof numbers].putInt64(count, value | 0, Math.floor(value / 2 ** 32));
    }
    const slot = entries.timestamp.slot(count);
    if (frames.lengths[at + 1] === TIMESTAMP_BYTES) {
      copyTimestamp(frames.view, frames.starts[at + 1], channel.bigEndian, entries.timestamp.view, slot);
    }
    this.waiting.push(Buffer.from(frames.frame(at)));
    this.length += length;
    this.count++;
    if (this.length - this.written > 2 ** 20) this.writeBytes();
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

  private numberOf(channel: Channel, cause: string): number {
    const known = this.known.get(channel);
    if (known?.cause === cause) return known.number;
    const text = JSON.stringify({ name: channel.name, ...(definitionOf(channel) as object), cause });
    const number = this.numbers.get(text) ?? this.numbers.size;
    if (number === this.numbers.size) this.definitions.put(number, Buffer.from(text));
    this.numbers.set(text, number);
    this.known.set(channel, { cause, number });
    return number;
  }
}

/** Removes the values that came after the stream's first `rows` rows, and returns how many stay. */
export function trimKept(file: Hdf5File, streamGroup: string, name: string, rows: number): number {
  const path = `${streamGroup}/${name}`;
  if (!file.list(streamGroup).includes(name)) return 0;
  const total = file.list(path).includes("row") ? (file.describe(`${path}/row`).rows ?? 0) : 0;
  const column = (entry: string, first: number, count: number): Float64Array =>
    readIds(file, `${path}/${entry}`, first, count);
  const count = firstIndex(total, (index) => column("row", index, 1)[0] >= rows);
  if (count === 0) {
    file.relink(streamGroup, new Map([[name, null]]));
  } else if (count < total) {
    const definitions = 1 + column("definition", 0, count).reduce((most, each) => Math.max(most, each));
    file.resize(`${path}/bytes`, FLAG, column("offset", count, 1)[0]);
    file.resize(`${path}/definitions`, TEXT, definitions);
    for (const entry of ENTRIES) file.resize(`${path}/${entry}`, INT64, count);
  }
  return count;
}
