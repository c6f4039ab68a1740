// Gives an Array-1.0 message the form of a bsread message, so that one data path serves both.
import { isInteger, isLosslessNumber, parse } from "lossless-json";
import { type Channel, defineChannel, faultyChannel } from "./channel.js";
import type { Message } from "./message.js";
import { firstFrame, pack } from "./packed.js";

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
  private last: { key: string; channels: Channel[] } = { key: "", channels: [] };

  /** The array becomes the channel `name`, and each of the header's `fields` the channel `name:field`. */
  constructor(
    private readonly name: string,
    private readonly fields: readonly string[],
  ) {}

  adapt(message: Message): Message {
    const channels = [{ ...message.channels[0], name: this.name }];
    const frames = [EMPTY, EMPTY, message.packed[1], EMPTY];
    const header = this.fields.length > 0 ? firstFrame(message.packed).toString() : "";
    const values = readFields(header);
    for (const field of this.fields) {
      const [channel, frame] = this.encode(field, values ? values.get(field) : header);
      channels.push(channel);
      frames.push(frame, EMPTY);
    }
    const key = JSON.stringify(channels);
    if (key !== this.last.key) this.last = { key, channels };
    return { ...message, kind: "bsread", channels: this.last.channels, packed: pack(frames) };
  }

  private encode(field: string, value: unknown): [Channel, Buffer] {
    const name = `${this.name}:${field}`;
    const numbers = numbersOf(value);
    if (!numbers) {
      const absent = value === undefined || value === null;
      return [faultyChannel(name, "the header field is not numeric"), absent ? EMPTY : Buffer.alloc(1)];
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
