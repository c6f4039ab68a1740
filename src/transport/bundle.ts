// A bundle: many consecutive messages in a few frames, each with the chosen channels only.
// docs/developers/replay.md describes it.
import * as z from "zod";
import { type Channel, COMPRESSIONS, defineChannel, FormatError, faultyChannel } from "../bsread/channel.js";
import { MAX_CHANNELS } from "../bsread/limits.js";
import { copyInto, hold, release } from "../bsread/memory.js";
import type { Message } from "../bsread/message.js";
import { hasOwnPiece, OWN_PIECE, type Packed, pack, viewOf } from "../bsread/packed.js";
import { type Frames, frameAt, type Slice } from "../bsread/slice.js";
import { checkedJson } from "../system/checked-json.js";
import { costOf, FLAGS, type Position } from "./replay-protocol.js";

const ENVELOPE_BYTES = 24;
/** A message's numbers: its arrival, flags, pulse id, seconds, nanoseconds and checksum. */
const ROW_BYTES = 48;
/** What each message costs in credit beside its bytes. It bounds how far the buffer reads beyond a stop. */
const ROW_COST = 256;
/** Up to this length a loop is faster than a call into the runtime. */
const LOOP_BYTES = 64;
const NO_BYTES = Buffer.alloc(0);
const NO_CHANNELS: readonly Channel[] = [];
const NO_CONTENT = pack([NO_BYTES, NO_BYTES]);
const REMEMBERED_LENGTH = 2 ** 22;

export const isBundle = ([envelope]: readonly Buffer[]): boolean => envelope.length === ENVELOPE_BYTES;
export const costOfBundle = (frames: readonly Buffer[]): number =>
  costOf(frames) + (ROW_COST * frames[3].length) / ROW_BYTES;

/** Rows of a slice that follow each other without a loss, and have the same channels. */
export interface Stretch {
  slice: Slice;
  from: number;
  /** Those of each row from `from` on. */
  flags: Uint8Array;
  names: readonly string[];
  channels: Channel[];
  /** For each channel, its values and its timestamps. */
  frames: Frames[];
}

/** One connection's bundles. Names and channels are sent when they change. */
export class BundleEncoder {
  private names: readonly string[] | null = null;
  private channels: readonly Channel[] | null = null;

  /** The `large` frames are read where they lie. */
  encode(stretch: Stretch): { frames: Buffer[]; large: Buffer[] } {
    const { slice, from, names, channels } = stretch;
    const envelope = Float64Array.of(slice.seq[from], slice.boot[from], slice.malformed[from]);
    const same = this.channels?.length === channels.length && this.channels.every((each, at) => each === channels[at]);
    const changes = [names === this.names ? null : names, same ? null : channels];
    [this.names, this.channels] = [names, channels];
    const { small, large } = packRows(stretch);
    const texts = changes.map((change) => (change ? Buffer.from(JSON.stringify(change)) : NO_BYTES));
    return { frames: [Buffer.from(envelope.buffer), ...texts, numbersOf(stretch), small, ...large], large };
  }
}

function numbersOf({ slice, from, flags }: Stretch): Buffer {
  const numbers = new Float64Array((flags.length * ROW_BYTES) / 8);
  for (let row = from, at = 0; at < numbers.length; row++) {
    numbers[at++] = slice.arrival[row];
    numbers[at++] = flags[row - from];
    numbers[at++] = slice.pulseId[row];
    numbers[at++] = slice.sec[row];
    numbers[at++] = slice.ns[row];
    numbers[at++] = slice.checksum ? slice.checksum[row] : Number.NaN;
  }
  return Buffer.from(numbers.buffer);
}

/** Packs each row that is not bare as a message whose two headers are empty. */
function packRows({ from, flags, frames }: Stretch): { small: Buffer; large: Buffer[] } {
  const to = from + flags.length;
  const tableBytes = 12 + 4 * frames.length;
  const most = frames.reduce((sum, { offsets }) => sum + offsets[to] - offsets[from], flags.length * tableBytes);
  const small = Buffer.allocUnsafe(most);
  const view = viewOf(small);
  const large: Buffer[] = [];
  let at = 0;
  for (let row = from; row < to; row++) {
    if (flags[row - from] & FLAGS.bare) continue;
    const table = at;
    view.setUint32(table, 2 + frames.length, true);
    view.setUint32(table + 4, 0, true);
    view.setUint32(table + 8, OWN_PIECE, true);
    at += tableBytes;
    for (let index = 0; index < frames.length; index++) {
      const column = frames[index];
      const { bytes, offsets } = column;
      const start = offsets[row];
      let length = offsets[row + 1] - start;
      if (length > LOOP_BYTES || (length === 0 && column.large.has(row))) {
        const frame = frameAt(column, row);
        const own = hasOwnPiece(2, frame.length);
        view.setUint32(table + 12 + 4 * index, frame.length + (own ? OWN_PIECE : 0), true);
        if (own) large.push(frame);
        else copyInto(small, at, frame);
        if (own) length = 0;
      } else {
        view.setUint32(table + 12 + 4 * index, length, true);
        for (let byte = 0; byte < length; byte++) small[at + byte] = bytes[start + byte];
      }
      at += length;
    }
  }
  return { small: small.subarray(0, at), large };
}

const namesSchema = z.array(z.string()).max(MAX_CHANNELS);
const channelsSchema = z
  .array(
    z.object({
      name: z.string(),
      type: z.string(),
      shape: z.array(z.number()),
      bigEndian: z.boolean(),
      compression: z.enum(COMPRESSIONS),
      half: z.boolean().optional(),
      fault: z.string().optional(),
      declared: z.string().optional(),
    }),
  )
  .max(MAX_CHANNELS);

function parseList<T>(schema: z.ZodType<T>, text: string): T {
  const list = checkedJson(schema, () => text);
  if (!list) throw new FormatError("a bundle's list of channels is damaged");
  return list;
}

const channelsIn = (text: string): Channel[] =>
  parseList(channelsSchema, text).map(({ name, type, shape, bigEndian, compression, half, fault, declared }) =>
    fault === undefined
      ? defineChannel(name, half ? "float16" : type, shape, bigEndian, compression)
      : { ...faultyChannel(name, fault), compression, declared },
  );

/** The same text gives the same list again, since a stream may alternate between a few, and lists key caches. */
function remembering<T>(parse: (text: string) => T): (frame: Buffer) => T {
  const known = new Map<string, T>();
  let length = 0;
  return (frame) => {
    const text = frame.toString();
    const found = known.get(text);
    if (found) return found;
    if (length > REMEMBERED_LENGTH) known.clear();
    length = text.length + (known.size > 0 ? length : 0);
    const list = parse(text);
    known.set(text, list);
    return list;
  };
}

export class BundleDecoder {
  private readonly readNames = remembering((text) => parseList(namesSchema, text).map((name) => ({ name })));
  private readonly readChannels = remembering(channelsIn);
  private listed: Message["listed"] = [];
  private channels = NO_CHANNELS;

  /** Throws a `FormatError` unless the frames agree with each other. */
  decode(frames: Buffer[]): Bundle {
    if (frames.length < 5) throw new FormatError("a bundle lacks frames");
    if (frames[1].length > 0) this.listed = this.readNames(frames[1]);
    if (frames[2].length > 0) this.channels = this.readChannels(frames[2]);
    return new Bundle(frames, this.listed, this.channels);
  }
}

/** A message as the writer has received it, in a bundle or alone. */
export interface Replayed {
  message: Message;
  place: Position;
  arrival: number;
  flags: number;
  checksum: number | undefined;
}

/** It makes each message only when that is taken, so that few are alive at a time. It holds its frames until `release`. */
export class Bundle {
  readonly first: Position;
  readonly length: number;
  private readonly held: Buffer[];
  private readonly numbers: DataView;
  private readonly small: Buffer;
  private readonly large: Buffer[];
  /** For each message and the one after the last, where it begins in `small` and in `large`. */
  private readonly starts: Uint32Array;
  private taken = 0;

  constructor(
    [envelope, , , numbers, small, ...large]: Buffer[],
    private readonly listed: Message["listed"],
    private readonly channels: readonly Channel[],
  ) {
    const [seq, boot, malformed] = [0, 8, 16].map((at) => envelope.readDoubleLE(at));
    this.first = { seq, boot, malformed };
    this.length = numbers.length / ROW_BYTES;
    if (![seq, boot, malformed, this.length].every(Number.isSafeInteger) || this.length === 0)
      throw new FormatError("a bundle's numbers are damaged");
    this.numbers = viewOf(numbers);
    this.small = small;
    this.large = large;
    this.starts = this.findStarts();
    this.held = [numbers, small, ...large];
    hold(this.held);
  }

  get done(): boolean {
    return this.taken === this.length;
  }

  get lastArrival(): number {
    return this.number(this.length - 1, 0);
  }

  /** Whoever takes it releases the message. */
  next(): Replayed {
    const { starts, first } = this;
    const row = this.taken++;
    const flags = this.number(row, 1);
    const sec = this.number(row, 3);
    const checksum = this.number(row, 5);
    let packed: Packed = NO_CONTENT;
    if (!(flags & FLAGS.bare)) {
      packed = [this.small.subarray(starts[2 * row], starts[2 * row + 2]), NO_BYTES];
      for (let at = starts[2 * row + 1]; at < starts[2 * row + 3]; at++) packed.push(this.large[at]);
      hold(packed);
    }
    return {
      message: {
        kind: "bsread",
        pulseId: this.number(row, 2),
        timestamp: Number.isNaN(sec) ? null : { sec: sec >>> 0, ns: this.number(row, 4) >>> 0 },
        channels: flags & FLAGS.bare ? NO_CHANNELS : this.channels,
        listed: this.listed,
        packed,
      },
      place: { seq: first.seq + row, boot: first.boot, malformed: first.malformed },
      arrival: this.number(row, 0),
      flags,
      checksum: Number.isNaN(checksum) ? undefined : checksum,
    };
  }

  release(): void {
    release(this.held);
  }

  private number(row: number, field: number): number {
    return this.numbers.getFloat64(row * ROW_BYTES + 8 * field, true);
  }

  private findStarts(): Uint32Array {
    const { small, large } = this;
    const view = viewOf(small);
    const count = 2 + 2 * this.channels.length;
    const starts = new Uint32Array(2 * this.length + 2);
    let [at, piece, sound] = [0, 0, true];
    for (let row = 0; row < this.length && sound; row++) {
      if (!(this.number(row, 1) & FLAGS.bare)) {
        const table = at;
        at += 4 + 4 * count;
        sound = at <= small.length && view.getUint32(table, true) === count;
        sound &&= view.getUint32(table + 4, true) === 0 && view.getUint32(table + 8, true) === OWN_PIECE;
        for (let index = 2; index < count && sound; index++) {
          const length = view.getUint32(table + 4 + 4 * index, true);
          if (length < OWN_PIECE) at += length;
          else sound = large[piece++]?.length === length - OWN_PIECE;
          sound &&= hasOwnPiece(index, length & ~OWN_PIECE) === length >= OWN_PIECE;
        }
      }
      starts[2 * row + 2] = at;
      starts[2 * row + 3] = piece;
    }
    if (!sound || at !== small.length || piece !== large.length)
      throw new FormatError("a bundle disagrees with its frame tables");
    return starts;
  }
}
