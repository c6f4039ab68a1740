// Gives an Array-1.0 message the form of a bsread message, so that one data path serves both.
import { isInteger, isLosslessNumber, parse, stringify } from "lossless-json";
import { type Channel, defineChannel, faultyChannel } from "./channel.js";
import { hold, release } from "./memory.js";
import { arrayContent, isPlaceholder, type Message } from "./message.js";
import { firstFrame, pack } from "./packed.js";
import { textOf } from "./text.js";

export const DEFAULT_ARRAY_NAME = "detector";

const EMPTY = Buffer.alloc(0);
type FieldType = "int64" | "uint64" | "float64";

/** The numbers of a header field as they were spelled, and their shape. Null unless they form a full grid. */
function numbersOf(field: unknown): { texts: string[]; shape: number[] } | null {
  if (isLosslessNumber(field)) return { texts: [field.value], shape: [] };
  if (!Array.isArray(field) || field.length === 0) return null;
  const rows = field.map(numbersOf);
  const shape = rows[0]?.shape;
  if (!shape || rows.some((row) => row?.shape.join() !== shape.join())) return null;
  return { texts: rows.flatMap((row) => row?.texts ?? []), shape: [rows.length, ...shape] };
}

/** JSON does not tell 1.0 from 1 for every sender, so a field keeps its last type for as long as that fits. */
function typeFor(texts: string[], previous: FieldType | undefined): FieldType {
  if (previous === "float64" || !texts.every((text) => isInteger(text) && text.length < 22)) return "float64";
  const values = texts.map(BigInt);
  const signed = values.every((value) => BigInt.asIntN(64, value) === value);
  const unsigned = values.every((value) => BigInt.asUintN(64, value) === value);
  if (unsigned && (previous === "uint64" || !signed)) return "uint64";
  return signed ? "int64" : "float64";
}

export class ArrayAdapter {
  private readonly types = new Map<string, FieldType>();
  private tinyImages = false;
  private last: { key: string; channels: Channel[] } = { key: "", channels: [] };

  /** The array becomes the channel `name`, and each of the header's `fields` the channel `name:field`. */
  constructor(
    private readonly name: string,
    private readonly fields: readonly string[],
  ) {}

  get names(): { name: string }[] {
    return [this.name, ...this.fields.map((field) => `${this.name}:${field}`)].map((name) => ({ name }));
  }

  /** The result takes the place of the message, which is released. */
  adapt(message: Message): Message {
    const channels = [{ ...message.channels[0], name: this.name }];
    const frames = [EMPTY, EMPTY, this.imageOf(message), EMPTY];
    const header = this.fields.length > 0 ? textOf(firstFrame(message.packed)) : "";
    const values = readFields(header);
    for (const field of this.fields) {
      const [channel, frame] = this.encode(field, values ? values.get(field) : header);
      channels.push(channel);
      frames.push(frame, EMPTY);
    }
    const key = JSON.stringify(channels);
    if (key !== this.last.key) this.last = { key, channels };
    const packed = pack(frames);
    hold(packed);
    release(message.packed);
    return { ...message, kind: "bsread", channels: this.last.channels, packed };
  }

  /** A placeholder is no value, unless the stream's real images are 2×2 as well. */
  private imageOf(message: Message): Buffer {
    if (!this.tinyImages && isPlaceholder(message)) return EMPTY;
    this.tinyImages = message.channels[0].shape.join() === "2,2";
    return arrayContent(message);
  }

  private encode(field: string, value: unknown): [Channel, Buffer] {
    const name = `${this.name}:${field}`;
    const numbers = numbersOf(value);
    if (!numbers) {
      const absent = value === undefined || value === null;
      const channel = { ...faultyChannel(name, "the header field is not numeric"), declared: '{"type":"json"}' };
      return [channel, absent ? EMPTY : Buffer.from(stringify(value) ?? "")];
    }
    const type = typeFor(numbers.texts, this.types.get(field));
    this.types.set(field, type);
    const bytes =
      type === "float64" ? Float64Array.from(numbers.texts, Number) : BigInt64Array.from(numbers.texts, BigInt);
    return [defineChannel(name, type, numbers.shape, false, "none"), Buffer.from(bytes.buffer)];
  }
}

/** Null for JSON that only the lenient parser accepts, such as a repeated key: its fields count as undecodable. */
function readFields(header: string): Map<string, unknown> | null {
  try {
    // Nesting this deep is beyond the limit on dimensions, and could exhaust the stack later on.
    if (!header || /(\[\s*){64}/.test(header)) return null;
    return new Map(Object.entries(parse(header) as object));
  } catch {
    return null;
  }
}
