// Reads a range of the backlog as rows. The bracket is told all that a writer's would be by replay, and so takes the
// same messages and comes to the same account. It waits for nothing: what has not arrived by now is missing.

import type { CadenceRule } from "../../account/due.js";
import { StreamAccounts } from "../../bracket/accounts.js";
import { type Bound, Bracket, type Decision } from "../../bracket/bracket.js";
import { ArrayAdapter, DEFAULT_ARRAY_NAME } from "../../bsread/array.js";
import { release } from "../../bsread/memory.js";
import { MessageParser } from "../../bsread/message.js";
import { packedBytes } from "../../bsread/packed.js";
import type { Slice } from "../../bsread/slice.js";
import type { Arrival, Place } from "../../feeds/feed.js";
import { SendTimes } from "../../feeds/send-times.js";
import { ChannelFilter } from "../../request/channel-filter.js";
import { lossBetween, type Position } from "../../transport/replay-protocol.js";
import type { Columns } from "../../values/columns.js";
import type { Row } from "../../values/value.js";
import type { Evidence } from "../../values/verdict.js";
import type { Backlog } from "../backlog.js";
import { seek } from "../seek.js";
import { type Reading, SliceRows } from "./slice-rows.js";

const LIMITS = { rows: 4096, bytes: 2 * 2 ** 20, timestamps: false, checksums: false };
/** The most that slices may take up while it is unclear whether their messages are strays. */
const UNDECIDED_BYTES = 64 * 2 ** 20;
/** About how many bytes of frames are read between two chances to pause. A row counts as `ROW_BYTES` more. */
const STEP_BYTES = 16_384;
const ROW_BYTES = 64;

type Stored = Arrival & { rows: SliceRows; at: number };

const bytesIn = ({ columns, held }: Slice): number =>
  columns.reduce((sum, { values }) => sum + values.bytes.length, packedBytes(held));

export class RangeReader {
  readonly filter: ChannelFilter;
  private readonly bracket: Bracket<Stored>;
  private readonly reading: Reading;
  private readonly sendTimes = new SendTimes();
  private readonly held: Slice[] = [];
  private expected: Place = { seq: 0 };
  /** The backlog's `failedReads` before the latest read. */
  private failedBefore = 0;
  private readonly fromOldest: boolean;

  /** Without a `start`, the range begins with the oldest message, and so nothing is missing before that. */
  constructor(
    private readonly backlog: Backlog,
    columns: Columns,
    start: Bound | null,
    stop: Bound,
    cadence?: CadenceRule,
  ) {
    this.filter = new ChannelFilter(columns.patterns);
    const adapter = new ArrayAdapter(DEFAULT_ARRAY_NAME, []);
    this.reading = { columns, filter: this.filter, parser: new MessageParser(), adapter };
    const oldest = Math.min(...[backlog.history, backlog.ring].map((store) => store?.oldest?.arrival ?? backlog.now()));
    // A range that ends before the oldest message is not held, like any other.
    const time = Math.min(oldest, "time" in stop ? stop.time : oldest);
    this.fromOldest = !start && time === oldest;
    this.bracket = new Bracket(start ?? { time, byArrival: true }, undefined, cadence);
    this.bracket.readsAhead = true;
    this.bracket.stopAt(stop);
  }

  /** Yields the rows, a few at a time, and also none while it passes messages by. */
  async *read(): AsyncGenerator<Row[]> {
    const { backlog, bracket } = this;
    const picks = (name: string): boolean => this.filter.picks(name);
    // A stream that is faster than this reading must not keep it going.
    const [end, now] = [backlog.end, backlog.now()];
    await this.seek();
    try {
      while (!bracket.done && this.expected.seq < end.seq) {
        this.failedBefore = backlog.failedReads;
        const slice = await backlog.slice(this.expected.seq, picks, LIMITS);
        if (!slice) break;
        this.held.push(slice);
        yield* this.readSlice(slice);
      }
      if (this.expected.seq <= end.seq) this.advanceTo(end);
      const waiting = [...bracket.passTime(now, now), ...bracket.end("the stream has not come that far")];
      for (const decision of waiting) yield this.rowsOf([decision]);
    } finally {
      this.releaseSlices();
    }
  }

  /** Call it once all is read. It yields after each channel, as one that is unsteady takes long to account for. */
  *evidence(): Generator<void, Evidence> {
    const { bracket, backlog } = this;
    const accounts = new StreamAccounts(bracket, () => "named");
    yield* accounts.gather();
    return {
      end: { origin: { address: "", transport: "" }, ...accounts.end() },
      ledger: bracket.ledger,
      wallAt: (time) => backlog.clock.wallAt(time),
    };
  }

  private async seek(): Promise<void> {
    const { backlog, bracket } = this;
    const { start } = bracket;
    this.failedBefore = backlog.failedReads;
    const { seq, truncated, lead_in } = await seek(backlog, "time" in start ? start : { pulse_id: start.pulseId });
    const { end } = backlog;
    this.expected = seq === end.seq ? end : { seq, boot: seq >= end.boot ? end.boot : undefined };
    bracket.truncated = truncated && !this.fromOldest;
    if (lead_in) bracket.leadIn(lead_in);
    if (truncated || ("pulseId" in start && lead_in?.ids.length === 0)) this.noteIfUnreadable();
  }

  private *readSlice(slice: Slice): Generator<Row[]> {
    const { bracket } = this;
    const rows = new SliceRows(slice, this.reading);
    const step = Math.ceil(STEP_BYTES / (ROW_BYTES + bytesIn(slice) / slice.length));
    const decisions: Decision<Stored>[] = [];
    for (let at = 0; at < slice.length && !bracket.done; at++) {
      for (const decision of this.offer(rows, at)) decisions.push(decision);
      while (decisions.length >= step) yield this.rowsOf(decisions.splice(0, step));
    }
    this.pass(slice, slice.length - 1);
    if (this.held.reduce((sum, each) => sum + bytesIn(each), 0) > UNDECIDED_BYTES) decisions.push(...bracket.settle());
    do yield this.rowsOf(decisions.splice(0, step));
    while (decisions.length > 0);
    if (!bracket.undecided) this.releaseSlices();
  }

  private offer(rows: SliceRows, at: number): Decision<Stored>[] {
    const { slice } = rows;
    const { seq, boot, malformed } = slice;
    const arrival = slice.arrival[at];
    const { breaks, legs } = this.backlog.chronicle;
    const follows = at > 0 && seq[at] === seq[at - 1] + 1 && malformed[at] === malformed[at - 1];
    if (!follows || (breaks.size > 0 && breaks.has(seq[at]))) {
      if (at > 0) this.pass(slice, at - 1);
      this.advanceTo({ seq: seq[at], boot: boot[at], malformed: malformed[at] });
    }
    const stamp = 1000 * (slice.sec[at] + slice.ns[at] / 1e9);
    const earliest = this.sendTimes.estimate(arrival, Number.isNaN(stamp) ? null : stamp);
    const stored = { pulseId: slice.pulseId[at], arrival, earliest, latest: arrival, rows, at };
    return this.bracket.offer(stored, legs.isStray(seq[at]));
  }

  private pass({ seq, boot, malformed }: Slice, at: number): void {
    this.expected = { seq: seq[at] + 1, boot: boot[at], malformed: malformed[at] };
  }

  /** Tells the bracket what went wrong before this position. */
  private advanceTo(position: Position): void {
    const broke = this.backlog.chronicle.breaks.get(position.seq);
    if (broke) this.bracket.noteBreak(broke);
    if (position.seq !== this.expected.seq) this.noteIfUnreadable();
    const loss = lossBetween(this.expected, position);
    if (loss.lost + loss.malformed + loss.restarts > 0) this.bracket.note(loss);
  }

  /** Call it where messages have been passed over. */
  private noteIfUnreadable(): void {
    if (this.backlog.failedReads > this.failedBefore) this.bracket.note({ unreadable: 1 });
  }

  private rowsOf(decisions: readonly Decision<Stored>[]): Row[] {
    const { clock } = this.backlog;
    const rows: Row[] = [];
    for (const { message, use } of decisions) {
      const row = typeof use === "object" && message.rows.read(message.at, clock.wallAt(message.arrival), use.presence);
      if (row) rows.push(row);
    }
    return rows;
  }

  private releaseSlices(): void {
    for (const { held } of this.held.splice(0)) release(held);
  }
}
