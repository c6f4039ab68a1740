// One message in the replicated log: a label in a NATS header, and its body in as many fragments as the server's
// limit calls for. docs/cluster.md describes the format.
import { crc32 } from "node:zlib";
import { decodePacked, encodeBody } from "../bsread/body.js";
import type { Packed } from "../bsread/packed.js";

export const LABEL_HEADER = "Sf-Bsread";
const VERSION = 1;
/** Fits the default `max_payload` of 1 MiB with the headers, and is the same for all buffers so that their records are. */
export const FRAGMENT_BYTES = 1_000_000;
/** How many messages may be incomplete at a time, while two buffers' fragments interleave. */
const MAX_INCOMPLETE = 16;

/** What a publisher knows of a message. Its times are what the clock of the publisher's host showed, and so may step. */
export interface Facts {
  pulseId: number;
  arrival: number;
  /** The highest id that was on the stream's line by then, and when that line began, or 0 if before the log did. */
  high: number;
  epochSince: number;
  /** Unless it is 0, the ids had left the line at that time, and it was not yet clear what they were. */
  undecidedSince: number;
  /** What went wrong since the publisher's message before. */
  lost: number;
  malformed: number;
  breaks: number;
  restarts: number;
}

export interface Label extends Facts {
  deflated: number;
  checksum: number;
  fragment: number;
  fragments: number;
}

const FIELDS = [
  ...["pulseId", "arrival", "high", "epochSince", "undecidedSince", "lost", "malformed", "breaks", "restarts"],
  ...["deflated", "checksum", "fragment", "fragments"],
] as (keyof Label)[];

export interface Fragment {
  /** The same for the same bytes from any buffer, so that the server stores them once. */
  id: string;
  label: string;
  bytes: Buffer;
}

export function encodeRecord(facts: Facts, packed: Packed, limit = FRAGMENT_BYTES): Fragment[] {
  const { body, deflated } = encodeBody(packed);
  const bytes = Buffer.concat(body);
  const [checksum, fragments] = [crc32(bytes), Math.ceil(bytes.length / limit)];
  return Array.from({ length: fragments }, (_, fragment) => {
    const label = { ...facts, deflated: Number(deflated), checksum, fragment, fragments };
    const text = [VERSION, ...FIELDS.map((name) => label[name])].join(" ");
    const id = `${facts.pulseId}-${checksum}-${fragment}-${fragments}`;
    return { id, label: `${text} ${crc32(text)}`, bytes: bytes.subarray(fragment * limit, (fragment + 1) * limit) };
  });
}

/** Null if it is damaged, or of another version. */
export function decodeLabel(text = ""): Label | null {
  const [version, ...numbers] = text.split(" ").map(Number);
  const sound = version === VERSION && numbers.pop() === crc32(text.slice(0, text.lastIndexOf(" ")));
  return sound ? (Object.fromEntries(FIELDS.map((name, at) => [name, numbers[at]])) as unknown as Label) : null;
}

export class Assembler {
  private readonly incomplete = new Map<string, Uint8Array[]>();

  /** The message once its last fragment is there, else undefined. Null if it is damaged. */
  add({ pulseId, checksum, fragment, fragments, deflated }: Label, bytes: Uint8Array): Packed | null | undefined {
    const key = `${pulseId}-${checksum}-${fragments}`;
    const pieces = this.incomplete.get(key) ?? [];
    pieces[fragment] = bytes;
    this.incomplete.set(key, pieces);
    if (this.incomplete.size > MAX_INCOMPLETE) this.incomplete.delete(this.incomplete.keys().next().value as string);
    if (pieces.filter(Boolean).length < fragments) return undefined;
    this.incomplete.delete(key);
    const body = Buffer.concat(pieces);
    return crc32(body) === checksum ? decodePacked(body, deflated === 1) : null;
  }
}
