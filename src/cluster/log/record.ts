// A batch of messages in a cluster's log. Their bodies stand one after another, cut into as many records as the
// server's limit calls for. Each record has the whole batch's label in a NATS header.
// docs/developers/cluster-format.md has the format.
import { crc32 } from "node:zlib";
import * as z from "zod";
import { decodePacked } from "../../bsread/body.js";
import type { Timestamp } from "../../bsread/headers.js";
import { copyInto, hold, MessageMemory, release } from "../../bsread/memory.js";
import { checksumOf, type Packed } from "../../bsread/packed.js";
import { checkedJson } from "../../system/checked-json.js";
import type { Numbered } from "../../timeline/legs.js";
import type { Break, Position } from "../../transport/replay-protocol.js";

export const LABEL_HEADER = "Sf-Bsread";
const VERSION = 2;
/** A message takes no more than this in a label. */
export const ITEM_BYTES = 240;
/** How many batches may be incomplete at a time. Those that a killed buffer has left stay so for ever. */
const MAX_INCOMPLETE = 16;

/** What a label says of a message. Its times are what the clock of the buffer's host showed, and so may step. */
export interface Item extends Position, Numbered {
  timestamp: Timestamp | null;
  checksum: number;
  /** The length of its body, and whether the data header in that is deflated. */
  bytes: number;
  deflated: boolean;
  /** The break of the source's link just before it. */
  pause: Break | null;
}

/** What a batch says of itself. One without messages tells of what has happened since the last message. */
export interface Contents {
  items: Item[];
  /** The last message before the batch. */
  previous: Numbered | null;
  /** The position that the next message will have, and the break of the link before that message, if known. */
  end: Position;
  pause: Break | null;
  /** By how much its seqs and boots are higher than the buffer's own. */
  shift: number;
}

/** What a record of version 1 says beside that. See shared.ts. */
export type SharedFacts = Record<"high" | "epochSince" | "undecidedSince" | "lost" | "malformed" | "restarts", number>;

export interface Label extends Contents {
  /** The same in all records of a batch. */
  batch: string;
  fragment: number;
  fragments: number;
  shared?: SharedFacts;
}

export interface Fragment {
  /** The server stores a record with this id only once, however often it is sent. */
  id: string;
  label: string;
  bytes: Buffer;
}

const n = z.number();
const pauseSchema = z.tuple([n, n.nullable()]).nullable();
const storedSchema = z.object({
  batch: z.string(),
  items: z.array(z.tuple([n, n, n, n, n, z.tuple([n, n]).nullable(), n, n, n, pauseSchema])),
  previous: z.tuple([n, n, n]).nullable(),
  end: z.tuple([n, n, n]),
  pause: pauseSchema,
  shift: n,
});
type Stored = z.output<typeof storedSchema>;

const storedPause = (pause: Break | null): Stored["pause"] => pause && [pause.since, pause.until];
const pauseOf = (stored: Stored["pause"]): Break | null => stored && { since: stored[0], until: stored[1] };

/** `body` has the messages' bodies. No record with its label is larger than `limit`. */
export function encodeBatch(batch: string, contents: Contents, body: Buffer, limit: number): Fragment[] {
  const { items, previous, end, pause, shift } = contents;
  const json = JSON.stringify({
    batch,
    items: items.map(({ timestamp: time, ...item }) => [
      item.seq,
      item.boot,
      item.malformed,
      item.pulseId,
      item.arrival,
      time && [time.sec, time.ns],
      item.checksum,
      item.bytes,
      Number(item.deflated),
      storedPause(item.pause),
    ]),
    previous: previous && [previous.seq, previous.pulseId, previous.arrival],
    end: [end.seq, end.boot, end.malformed],
    pause: storedPause(pause),
    shift,
  } satisfies Stored);
  const room = limit - json.length;
  const fragments = Math.max(1, Math.ceil(body.length / room));
  return Array.from({ length: fragments }, (_, fragment) => {
    const text = `${VERSION} ${fragment} ${fragments} ${json}`;
    const piece = body.subarray(fragment * room, (fragment + 1) * room);
    return { id: `${batch}-${fragment}`, label: `${text} ${crc32(text)}`, bytes: piece };
  });
}

/** The words of a label. Null if it is damaged, or of another version. */
export function wordsOf(text: string, version: number): string[] | null {
  const [first, ...words] = text.split(" ");
  return Number(first) === version && Number(words.pop()) === crc32(text.slice(0, text.lastIndexOf(" ")))
    ? words
    : null;
}

type Said = Omit<Label, "fragment" | "fragments">;

/** All records of a batch have the same JSON, which is parsed once. */
let latest: { json: string; said: Said | null } | null = null;

/** Null if it is damaged, or of another version. */
export function decodeLabel(text: string): Label | null {
  const words = wordsOf(text, VERSION);
  if (!words) return null;
  const [fragment, fragments, json] = words;
  if (!latest || latest.json !== json) latest = { json, said: parseBatch(json) };
  return latest.said && { ...latest.said, fragment: Number(fragment), fragments: Number(fragments) };
}

function parseBatch(json: string): Said | null {
  const stored = checkedJson(storedSchema, () => json);
  if (!stored) return null;
  const { batch, items, previous, end, pause, shift } = stored;
  return {
    batch,
    items: items.map(([seq, boot, malformed, pulseId, arrival, time, checksum, bytes, deflated, before]) => ({
      seq,
      boot,
      malformed,
      pulseId,
      arrival,
      timestamp: time && { sec: time[0], ns: time[1] },
      checksum,
      bytes,
      deflated: deflated === 1,
      pause: pauseOf(before),
    })),
    previous: previous && { seq: previous[0], pulseId: previous[1], arrival: previous[2] },
    end: { seq: end[0], boot: end[1], malformed: end[2] },
    pause: pauseOf(pause),
    shift,
  };
}

/** A batch whose records have all been read. `record` is the number of the first of them. */
export interface Batch {
  label: Label;
  record: number;
  pieces: Uint8Array[];
}

export class Assembler {
  private readonly incomplete = new Map<string, Omit<Batch, "label">>();

  /** Returns the batch if this record completes it. */
  add(record: number, label: Label, bytes: Uint8Array): Batch | null {
    const { incomplete } = this;
    const begun = incomplete.get(label.batch) ?? { record, pieces: [] };
    begun.pieces[label.fragment] = bytes;
    incomplete.set(label.batch, begun);
    if (incomplete.size > MAX_INCOMPLETE) incomplete.delete(incomplete.keys().next().value as string);
    if (begun.pieces.filter(Boolean).length < label.fragments) return null;
    incomplete.delete(label.batch);
    return { ...begun, label };
  }
}

/** A writer's file worker reads the messages where they lie. */
const memory = new MessageMemory(true);

/** The batch's messages, held for the caller. Null for one that is damaged. */
export function messagesOf({ label, pieces }: Batch): (Packed | null)[] {
  const left = [...pieces];
  return label.items.map(({ bytes, deflated, checksum }) => {
    const parts: Uint8Array[] = [];
    // A record of version 1 does not give the length, as it has one message only.
    for (let wanted = bytes; wanted > 0 && left.length > 0; wanted -= parts[parts.length - 1].length) {
      parts.push(left[0].subarray(0, wanted));
      if (left[0].length > wanted) left[0] = left[0].subarray(wanted);
      else left.shift();
    }
    const body = memory.allocate(parts.reduce((sum, { length }) => sum + length, 0));
    for (let at = 0, part = 0; part < parts.length; at += parts[part++].length) copyInto(body, at, parts[part]);
    const packed = decodePacked(body, deflated);
    const sound = packed && packed.length >= 2 && (label.shared ? crc32(body) : checksumOf(packed)) === checksum;
    if (sound) hold(packed);
    release([body]);
    return sound ? packed : null;
  });
}
