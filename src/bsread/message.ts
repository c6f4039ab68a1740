// Recognises messages: what pulse each is for, and which channels it carries. No value is looked at.
import { type Channel, type Compression, FormatError } from "./channel.js";
import { DataHeaderParser, parseMainHeader, type Timestamp } from "./headers.js";
import { copyInto, hold, MessageMemory, release } from "./memory.js";
import { firstFrame, frameCount, frameLength, type Packed, unpack } from "./packed.js";

export interface Message {
  kind: "bsread" | "array";
  pulseId: number;
  timestamp: Timestamp | null;
  /** The same array for as long as the header stays the same, so it can key a cache. */
  channels: readonly Channel[];
  /** All channels of its data header, if a buffer has left some out of `channels`. */
  listed?: readonly Pick<Channel, "name">[];
  packed: Packed;
}

export const isUsableId = (pulseId: number): boolean => Number.isSafeInteger(pulseId) && pulseId >= 0;

export const seconds = (timestamp: Timestamp): number => timestamp.sec + timestamp.ns / 1e9;

/** The index of a channel's value frame. */
export const valueFrame = (message: Pick<Message, "kind">, channel: number): number =>
  message.kind === "array" ? 1 : 2 + 2 * channel;

/** An Array-1.0 message's content, which a sender may have split into several frames. */
export function arrayContent({ packed }: Pick<Message, "packed">): Buffer {
  if (frameCount(packed) === 2) return packed[1];
  const filled = unpack(packed)
    .slice(1)
    .filter(({ length }) => length > 0);
  return filled.length === 1 ? filled[0] : Buffer.concat(filled);
}

/** A detector's live stream sends 2×2 zeros in place of each image that it leaves out. */
export const isPlaceholder = (message: Message): boolean =>
  message.kind === "array" &&
  message.channels[0].shape.join() === "2,2" &&
  arrayContent(message).every((byte) => byte === 0);

const NO_CHANNELS: readonly Channel[] = [];

/** Reads a message of which only the main header was passed on. */
export const BARE = {
  parse(packed: Packed): Message | null {
    const header = parseMainHeader(firstFrame(packed));
    return header.kind === "command"
      ? null
      : { kind: "bsread", pulseId: header.pulseId, timestamp: header.timestamp, channels: NO_CHANNELS, packed };
  },
};

interface KnownHeader {
  frame: Buffer;
  channels: readonly Channel[];
}

// Placeholders make a stream with slow channels alternate between several headers, so more than one is kept.
const CACHE = { bytes: 24 * 2 ** 20, headers: 1024 };
const weight = (key: string, known: KnownHeader): number =>
  key.length + known.frame.length + known.channels.reduce((sum, { name }) => sum + 200 + name.length, 1000);

export class MessageParser {
  private readonly known = new Map<string, KnownHeader>();
  private knownBytes = 0;
  private readonly headers = new DataHeaderParser();
  /** For the copies of data headers. Each is held by the cache, and by every message that shares it. */
  private readonly memory = new MessageMemory();
  private array: { key: string; channels: Channel[] } = { key: "", channels: [] };

  /**
   * Returns null for a sender's command, and throws a `FormatError` for a malformed message. A data header is
   * released, and replaced in `packed` by the one copy that all its messages share.
   */
  parse(packed: Packed): Message | null {
    const header = parseMainHeader(firstFrame(packed));
    if (header.kind === "command") return null;
    const frames = frameCount(packed);
    if (frames < 2) throw new FormatError("the message has one frame only");
    const { kind, pulseId, timestamp } = header;

    if (header.kind === "array") {
      const key = JSON.stringify(header.channel);
      if (key !== this.array.key) this.array = { key, channels: [header.channel] };
      return { kind, pulseId, timestamp, channels: this.array.channels, packed };
    }

    const { frame, channels } = this.dataHeader(header.hash, header.compression, packed[1]);
    hold([frame]);
    release([packed[1]]);
    packed[1] = frame;
    const expected = 2 + 2 * channels.length;
    let used = frames;
    while (used > expected && frameLength(packed, used - 1) === 0) used--;
    if (used > expected || used < expected - 1) {
      throw new FormatError(`pulse ${pulseId} has ${frames} frames, and its data header calls for ${expected}`);
    }
    return { kind, pulseId, timestamp, channels, packed };
  }

  private dataHeader(hash: string, compression: Compression, frame: Buffer): KnownHeader {
    const key = `${compression} ${hash}`;
    const cached = this.known.get(key);
    // The bytes are compared too: a sender that forgets to change its hash must not have its values misread.
    if (cached && (cached.frame === frame || cached.frame.equals(frame))) return cached;
    const parsed = { channels: this.headers.parse(frame, compression), frame: this.memory.allocate(frame.length) };
    copyInto(parsed.frame, 0, frame);
    if (cached) this.forget(key, cached);
    for (const [oldKey, old] of this.known) {
      if (this.knownBytes <= CACHE.bytes && this.known.size < CACHE.headers) break;
      this.forget(oldKey, old);
    }
    this.known.set(key, parsed);
    this.knownBytes += weight(key, parsed);
    return parsed;
  }

  private forget(key: string, known: KnownHeader): void {
    this.known.delete(key);
    release([known.frame]);
    this.knownBytes -= weight(key, known);
  }
}
