// One writer's place in the backlog. It is sent its range as fast as its credit allows.
import { hold, release } from "../../bsread/memory.js";
import { checksumOf, firstFrame, pack } from "../../bsread/packed.js";
import type { Picks, Slice } from "../../bsread/slice.js";
import type { ClockSetting } from "../../system/clock-settings.js";
import { Signal, turnTaker } from "../../system/signal.js";
import { BundleEncoder, costOfBundle } from "../../transport/bundle.js";
import {
  type Break,
  costOf,
  encodeData,
  FLAGS,
  type Found,
  MAX_CREDIT,
  PING_MS,
  type ReplayAnswer,
  type Seek,
  type Task,
} from "../../transport/replay-protocol.js";
import type { Backlog, Search } from "../backlog.js";
import type { Entry, ReaderState } from "../entry.js";
import { seek } from "../seek.js";
import { Choice } from "./choice.js";
import { Sifter } from "./sifter.js";
import { channelsAt, stretchesOf } from "./stretches.js";

const NO_BYTES = Buffer.alloc(0);
const MAX_AWAITED = 8;
const BATCH_BYTES = 4 * 2 ** 20;
export const MAX_QUEUED = (2 * MAX_CREDIT) / 4096;
const SLICE_ROWS = 2048;
const NO_CHANNEL: Picks = () => false;
const NO_LISTING = { names: [], channels: [], frames: [] };

export class ReplayReader implements ReaderState {
  cursor: number | null = null;
  pulseId: number | null = null;
  lost = 0;
  beganLate = false;
  task?: Task;
  heardAt = performance.now();
  seeking = false;
  /** Whether nothing more is sent to it. */
  gone = false;
  /** For a writer that reads twins: which messages it gets as digests, all or the other ranks'. */
  digests: Seek["digests"];
  /** When the source link was last known to hold nothing back. */
  drained = Number.NEGATIVE_INFINITY;
  readonly changed = new Signal();
  private credit = 0;
  /** Sent, and not yet known to have left ZeroMQ, which reads them in place. */
  private readonly underWay: Pick<Entry, "seq" | "packed">[] = [];
  /** The times that it has asked about. It is told when it has everything up to each. */
  private awaited: number[] = [];
  private secondFrame: Buffer | null = null;
  private readonly bundles = new BundleEncoder();
  private sifter: Sifter | null = null;
  private choice: Choice | null = null;
  /** The writer's answer to the latest question about names. */
  private wanted: string | null = null;
  private toldBreak: Break | undefined;
  private toldSettings: readonly ClockSetting[] | undefined;
  /** The backlog's count of failed reads before this reader's latest read. */
  private failedBefore = 0;

  constructor(
    readonly name: string,
    readonly version: number,
    private readonly messages: Backlog,
    private readonly send: (frames: (Buffer | string)[]) => Promise<boolean>,
    /** Called when it wants messages that the buffer has had and no longer holds. */
    private readonly onOverrun: () => void,
  ) {}

  /** Returns the backlog's time that long ago. The writer will hear when it has been sent everything up to then. */
  await(ageMs: number): number {
    const time = this.messages.now() - ageMs;
    this.awaited = [...this.awaited.slice(-MAX_AWAITED + 1), time];
    return time;
  }

  /** All before the seq `received` has arrived. */
  grant(bytes: number, received: number): void {
    this.credit = Math.min(MAX_CREDIT, this.credit + bytes);
    while (this.underWay[0]?.seq < received) release(this.underWay.shift()?.packed ?? []);
  }

  choose(wanted: string): void {
    this.wanted = wanted;
  }

  countFrom(origin: number): void {
    if (this.sifter) this.sifter.origin = origin;
  }

  /** Tells of the host's clock if it has stepped. Call it before sending anything that has a time. */
  async tellClock(): Promise<void> {
    const { settings } = this.messages.clock;
    if (this.version < 3 || settings === this.toldSettings) return;
    this.toldSettings = settings;
    await this.tell({ type: "host_clock", settings: [...settings] });
  }

  leave(): void {
    this.gone = true;
    this.changed.notify();
  }

  /** Resolves when the writer has gone. */
  async serve(request: Seek): Promise<void> {
    const { from, chooses, digests, credit } = request;
    this.seeking = true;
    this.sifter = new Sifter(request, this.messages.chronicle.legs);
    if (chooses) this.choice = new Choice(this.messages, (names) => this.ask(names));
    this.digests = digests;
    this.credit = credit;
    this.failedBefore = this.messages.failedReads;
    const { lead_in, ...found } = await this.locate(from);
    if (lead_in) this.sifter.leadIn(lead_in);
    const foundNothingEarlier = found.truncated || ("pulse_id" in from && lead_in?.ids.length === 0);
    await this.tell({ type: "sought", ...found, ...(this.version > 1 && { lead_in }), end: this.messages.end });
    if (foundNothingEarlier) await this.tellIfUnreadable();
    this.beganLate = await this.beginsTooLate(from, found);
    if (this.beganLate) this.onOverrun();
    const takeTurn = turnTaker();
    this.cursor = found.seq;
    while (!this.gone) {
      const { end } = this.messages;
      const time = this.messages.now();
      const dueMs = Math.min(...this.awaited) - time;
      if (this.cursor >= end.seq && dueMs <= 0) {
        this.awaited = this.awaited.filter((awaited) => awaited > time);
        await this.tellClock();
        await this.tellBreakBefore(end.seq);
        const drained = this.version > 1 ? Math.max(0, Math.min(time, this.drained)) : undefined;
        await this.tell({ type: "caught_up", time, end, drained });
      } else if (this.cursor >= end.seq || this.credit <= 0) {
        await this.changed.wait(dueMs > 0 && dueMs < 2 * PING_MS ? dueMs : undefined);
      } else {
        this.failedBefore = this.messages.failedReads;
        if (!(await this.sendFrom(this.cursor))) {
          await this.tellIfUnreadable();
          this.cursor = end.seq;
        }
        await takeTurn();
      }
    }
  }

  private async locate(from: Seek["from"]): Promise<Found> {
    if (!("seq" in from)) return seek(this.messages, from);
    const { end } = this.messages;
    // An earlier boot's numbers lie below this one's, unless the clock was set back in between.
    return { seq: Math.min(from.seq, from.boot === end.boot ? end.seq : end.boot), truncated: false };
  }

  private async beginsTooLate(from: Seek["from"], { seq, truncated }: Found): Promise<boolean> {
    const { oldest, end } = this.messages;
    if (seq > oldest || oldest === end.boot) return false;
    return "pulse_id" in from ? (await this.messages.marks(seq))[0]?.pulseId > from.pulse_id : truncated;
  }

  private async ask(names: string[]): Promise<string | null> {
    this.wanted = null;
    await this.tell({ type: "names", names });
    while (this.wanted === null && !this.gone) await this.changed.wait();
    return this.wanted;
  }

  /** Sends some messages. Returns false if there are none. */
  private async sendFrom(seq: number): Promise<boolean> {
    const { messages, digests, choice } = this;
    const bytes = Math.min(this.credit, BATCH_BYTES);
    const limits = { rows: SLICE_ROWS, bytes, timestamps: true, checksums: digests !== undefined };
    const abridged = digests === "all";
    const search: Search = {};
    const slice = await (abridged
      ? messages.slice(seq, NO_CHANNEL, limits, search)
      : choice?.slice(seq, limits, search));
    if (slice) await this.sendSlice(slice, abridged).finally(() => release(slice.held));
    if (slice !== undefined) return slice !== null;
    const batch = await messages.read(seq, bytes, search);
    for (const entry of batch) {
      if (this.credit > 0 && !this.gone) await this.sendMessage(entry);
      release(entry.packed);
    }
    return batch.length > 0;
  }

  private async sendSlice(slice: Slice, abridged: boolean): Promise<void> {
    const { seq, boot, malformed, arrival, pulseId } = slice;
    for (const [from, to] of stretchesOf(slice, this.messages.chronicle.breaks)) {
      if (this.credit <= 0 || this.gone) return;
      const first = { seq: seq[from], boot: boot[from], malformed: malformed[from] };
      const packed = slice.whole.get(from);
      if (packed) {
        await this.sendMessage({ ...first, arrival: arrival[from], pulseId: pulseId[from], packed });
        continue;
      }
      await this.leadUpTo(first);
      const flags = new Uint8Array(to - from);
      for (let row = from; row < to; row++)
        flags[row - from] = this.flagsOf(seq[row], pulseId[row], arrival[row], abridged);
      const listing = abridged ? NO_LISTING : channelsAt(slice, from);
      const { frames, large } = this.bundles.encode({ slice, from, flags, ...listing });
      await this.sendData(frames, costOfBundle(frames), { seq: seq[to - 1], pulseId: pulseId[to - 1], packed: large });
    }
  }

  private async sendMessage(entry: Entry): Promise<void> {
    const { seq, pulseId } = entry;
    await this.leadUpTo(entry);
    const flags = this.flagsOf(seq, pulseId, entry.arrival, this.digests === "all");
    const bare = (flags & FLAGS.bare) !== 0;
    const checksum = bare && this.digests ? checksumOf(entry.packed) : undefined;
    const packed = bare ? pack([firstFrame(entry.packed), NO_BYTES]) : entry.packed;
    const frames = encodeData({ ...entry, packed, flags, checksum }, this.secondFrame);
    if (!bare) this.secondFrame = packed[1];
    await this.sendData(frames, costOf(frames), { seq, pulseId, packed: bare ? [] : packed });
  }

  private flagsOf(seq: number, pulseId: number, arrival: number, abridged: boolean): number {
    const stray = this.version > 1 && this.messages.chronicle.legs.isStray(seq);
    const sifted = this.sifter?.leavesOut(seq, pulseId, arrival);
    const left = (sifted || abridged ? FLAGS.bare : 0) + (sifted && this.version > 2 ? FLAGS.sifted : 0);
    return left + (stray ? FLAGS.stray : 0);
  }

  private async leadUpTo({ seq, boot }: Pick<Entry, "seq" | "boot">): Promise<void> {
    const lost = seq - Math.max(this.cursor ?? seq, boot);
    if (lost > 0) this.onOverrun();
    this.lost += Math.max(0, lost);
    if (seq !== this.cursor) await this.tellIfUnreadable();
    await this.tellClock();
    await this.tellBreakBefore(seq);
  }

  /** `last` is the last message in these frames, with the message memory that they lie in. */
  private async sendData(
    frames: Buffer[],
    cost: number,
    last: Pick<Entry, "seq" | "pulseId" | "packed">,
  ): Promise<void> {
    hold(last.packed);
    // Past this, a client that never says what it has received leaves its messages held.
    if (last.packed.length > 0 && this.underWay.length < MAX_QUEUED) this.underWay.push(last);
    if (this.gone || !(await this.send(frames))) return this.leave();
    this.credit -= cost;
    this.cursor = last.seq + 1;
    this.pulseId = last.pulseId;
  }

  private async tellBreakBefore(seq: number): Promise<void> {
    const found = this.version > 1 ? this.messages.chronicle.breaks.get(seq) : undefined;
    if (!found || found === this.toldBreak) return;
    this.toldBreak = found;
    await this.tell({ type: "break", ...found });
  }

  /** Call it where messages have been passed over. */
  private async tellIfUnreadable(): Promise<void> {
    if (this.version > 2 && this.messages.failedReads > this.failedBefore) await this.tell({ type: "unreadable" });
  }

  private async tell(answer: ReplayAnswer): Promise<void> {
    if (!(await this.send([JSON.stringify(answer)]))) this.leave();
  }
}
