// Cuts the backlog into batches for the buffer's log in the cluster.
import { encodeBody } from "../../bsread/body.js";
import { parseMainHeader } from "../../bsread/headers.js";
import { release } from "../../bsread/memory.js";
import { checksumOf, firstFrame, packedBytes } from "../../bsread/packed.js";
import type { Contents, Item, Label } from "../../cluster/log/record.js";
import type { Numbered } from "../../timeline/legs.js";
import { type Break, lossBetween, type Position } from "../../transport/replay-protocol.js";
import type { Backlog } from "../backlog.js";
import type { Entry } from "../entry.js";

export interface Cut {
  contents: Contents;
  body: Buffer;
  /** The backlog's position after it. */
  next: Position;
  /** The messages before or within it that the backlog no longer held. */
  lost: number;
  /** When its last message arrived, in the buffer's time. */
  through: number;
}

const moved = ({ seq, boot, malformed }: Position, by: number): Position => ({
  seq: seq + by,
  boot: boot + by,
  malformed,
});

export function oldestPosition({ history, ring, end }: Backlog): Position {
  const { seq, boot = 0, malformed = 0 } = history?.oldest ?? ring.oldest ?? end;
  return { seq, boot, malformed };
}

export class LogBatches {
  /** The backlog's position after the last cut. */
  next: Position;
  private readonly shift: number;
  private previous: Numbered | null;
  /** The break before `next` that the log was told of. Undefined until it has been told anything. */
  private told?: Break | null;

  /** It goes on after the log's `newest` batch. A log without one begins at `start`. */
  constructor(
    private readonly messages: Backlog,
    newest: Label | null,
    start: Position,
  ) {
    const { end } = messages;
    const reached = newest && moved(newest.end, -newest.shift);
    this.previous = newest && (newest.items.at(-1) ?? newest.previous);
    // Seqs rise from one boot to the next, unless the clock was set back in between. The log's have to rise even then.
    const setBack = reached !== null && reached.boot !== end.boot && reached.seq >= end.boot;
    this.next = reached && !setBack ? reached : start;
    this.shift = setBack && newest ? newest.end.seq + 1 - start.seq : (newest?.shift ?? 0);
  }

  /** Whether there are messages that have not been cut. */
  get behind(): boolean {
    return this.next.seq < this.messages.end.seq;
  }

  /** Whether the log lacks anything: a message, or the news of a start, a malformed message or a break. */
  get due(): boolean {
    const { end, chronicle } = this.messages;
    return (
      this.behind || end.malformed !== this.next.malformed || this.told !== (chronicle.breaks.get(end.seq) ?? null)
    );
  }

  /** The next messages, to about `bytes`, and `count` at most. */
  async cut(bytes: number, count: number): Promise<Cut> {
    const { end, chronicle } = this.messages;
    const read = this.behind ? await this.messages.read(this.next.seq, bytes) : [];
    const entries = read.slice(0, count);
    const [body, { previous, shift }] = [[] as Buffer[], this];
    let lost = 0;
    const items = entries.map((entry) => {
      lost += lossBetween(this.next, entry).lost;
      this.next = { seq: entry.seq + 1, boot: entry.boot, malformed: entry.malformed };
      return this.itemOf(entry, body);
    });
    // The pieces are copied, as their memory may take other messages once it is released.
    const copy = Buffer.concat(body);
    for (const { packed } of read) release(packed);
    if (items.length === 0) {
      lost = lossBetween(this.next, end).lost;
      this.next = end;
    }
    this.previous = items.at(-1) ?? previous;
    this.told = (items.length === 0 && chronicle.breaks.get(end.seq)) || null;
    const contents = { items, previous, end: moved(this.next, shift), pause: this.shown(this.told), shift };
    return { contents, body: copy, next: this.next, lost, through: entries.at(-1)?.arrival ?? 0 };
  }

  /** Adds the message to `body`. */
  private itemOf(entry: Entry, body: Buffer[]): Item {
    const { clock, chronicle } = this.messages;
    const { packed, pulseId } = entry;
    const { body: pieces, deflated } = encodeBody(packed);
    const header = parseMainHeader(firstFrame(packed));
    body.push(...pieces);
    return {
      ...moved(entry, this.shift),
      pulseId,
      arrival: clock.shownAt(entry.arrival),
      timestamp: header.kind === "bsread" ? header.timestamp : null,
      checksum: checksumOf(packed),
      bytes: packedBytes(pieces),
      deflated,
      pause: this.shown(chronicle.breaks.get(entry.seq) ?? null),
    };
  }

  private shown(pause: Break | null): Break | null {
    const { clock } = this.messages;
    return pause && { since: clock.shownAt(pause.since), until: pause.until && clock.shownAt(pause.until) };
  }
}
