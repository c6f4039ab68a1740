// Turns the records of a cluster's log into a feed's events: each message once, and before it what went wrong.
import { type Message, MessageParser, seconds } from "../bsread/message.js";
import { type Packed, pack } from "../bsread/packed.js";
import type { StoredRecord } from "../cluster/log/cursor.js";
import { Assembler, type Batch, type Item, messagesOf } from "../cluster/log/record.js";
import type { ClusterLog } from "../cluster/log.js";
import { type Break, lossBetween, type Position } from "../transport/replay-protocol.js";
import { type FeedEvent, lossEvents, malformed, type Place, parseOrDrop } from "./feed.js";
import { SendTimes } from "./send-times.js";

/** Two buffers of 0.2.0 can both have stored a message. This many are remembered to notice that. */
const REMEMBERED = 4096;
const NO_CONTENT = { kind: "bsread", channels: [], packed: pack([Buffer.alloc(0), Buffer.alloc(0)]) } as const;

const damaged = (): FeedEvent => malformed("a record of the log is damaged, or of a later version");

export class LogEvents {
  /** When the last message arrived. */
  lastArrival = 0;
  private readonly parser = new MessageParser();
  private readonly sendTimes = new SendTimes();
  private readonly delivered = new Set<string>();
  private assembler = new Assembler();
  private nextRecord = 0;
  /** What the log says of the time since its last message. It is told once the reader has caught up. */
  private latest: { end: Position; pause: Break | null } | null = null;
  private toldPause = "";
  /** After a rewind: the message before which all has been told already. */
  private readonly toldUpTo: number;

  /** `expected` is where the next message should be. Null for wherever the log begins. */
  constructor(
    public expected: Place | null,
    private readonly isStray: (seq: number) => boolean,
    rewound = false,
  ) {
    this.toldUpTo = rewound && expected ? expected.seq : -1;
  }

  /** The records that follow are those from this number on. */
  resumeAt(record: number): void {
    this.assembler = new Assembler();
    this.nextRecord = record;
  }

  /** Without `whole`, the record has no body, and its messages become digests. */
  of(log: ClusterLog, { record, subject, headers, bytes }: StoredRecord, whole: boolean): FeedEvent[] {
    // In version 2, the seqs of the messages show how many are gone.
    const events = log.shared ? this.recordsGoneBefore(record) : [];
    this.nextRecord = record + 1;
    if (subject === log.subjects.notes) return events;
    const label = log.labelOf(record, headers);
    if (!label) return [...events, damaged()];
    const batch = this.assembler.add(record, label, bytes);
    return batch ? [...events, ...this.ofBatch(batch, whole)] : events;
  }

  /** For a log that has dropped the records up to this one before they were read. */
  recordsGoneBefore(record: number): FeedEvent[] {
    const lost = record - this.nextRecord;
    this.nextRecord = Math.max(record, this.nextRecord);
    return lost > 0 ? [{ type: "loss", lost, cause: `lost ${lost} records that the log no longer held` }] : [];
  }

  /** What has gone wrong since the last message. */
  caughtUp(): FeedEvent[] {
    const { latest } = this;
    this.latest = null;
    return latest ? [...this.pauseEvents(latest.pause), ...this.advanceTo(latest.end)] : [];
  }

  private ofBatch(batch: Batch, whole: boolean): FeedEvent[] {
    const { items, end, pause, shared } = batch.label;
    if (end.seq < (this.expected?.seq ?? 0) || (shared && !this.isNew(batch.label.batch))) return [];
    const contents = whole ? messagesOf(batch) : [];
    const events = items.flatMap((item, at) => {
      const { seq, boot, malformed: count } = item;
      if (seq < (this.expected?.seq ?? 0)) return [];
      const before = [...this.pauseEvents(item.pause), ...(shared ? lossEvents(shared) : this.advanceTo(item))];
      this.expected = { seq: seq + 1, boot, malformed: count };
      this.latest = null;
      return [...(seq === this.toldUpTo ? [] : before), ...this.messageEvents(item, contents[at])];
    });
    if (items.length === 0) this.latest = { end, pause };
    return events;
  }

  private advanceTo(position: Position): FeedEvent[] {
    const loss = lossBetween(this.expected ?? position, position);
    this.expected = position;
    return lossEvents(loss);
  }

  private pauseEvents(pause: Break | null): FeedEvent[] {
    const text = pause ? `${pause.since} ${pause.until}` : this.toldPause;
    const known = text === this.toldPause;
    this.toldPause = text;
    return pause && !known ? [{ type: "break", ...pause }] : [];
  }

  /** `packed` is undefined for a digest, and null if the message is damaged. */
  private messageEvents(item: Item, packed: Packed | null | undefined): FeedEvent[] {
    if (packed === null) return [damaged()];
    const { seq, boot, pulseId, arrival, timestamp, checksum } = item;
    const message: Message | FeedEvent | null = packed
      ? parseOrDrop(this.parser, packed)
      : { ...NO_CONTENT, pulseId, timestamp };
    if (!message || "type" in message) return message ? [message] : [];
    this.lastArrival = arrival;
    const earliest = this.sendTimes.estimate(arrival, message.timestamp && 1000 * seconds(message.timestamp));
    const known = { stray: this.isStray(seq), place: { seq, boot, malformed: item.malformed } };
    const times = { arrival, earliest, latest: arrival };
    return [{ type: "message", message, pulseId, ...times, ...known, ...(!packed && { digest: checksum }) }];
  }

  private isNew(key: string): boolean {
    const { delivered } = this;
    if (delivered.has(key)) return false;
    if (delivered.add(key).size > REMEMBERED) delivered.delete(delivered.values().next().value as string);
    return true;
  }
}
