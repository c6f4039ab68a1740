// One writer's place in the backlog. It is sent its range as fast as its credit allows.
import { release } from "../../bsread/memory.js";
import { checksumOf, firstFrame, pack } from "../../bsread/packed.js";
import type { Setting } from "../../system/clock-settings.js";
import { Signal, turnTaker } from "../../system/signal.js";
import { isOwn, type Share } from "../../timeline/pattern.js";
import {
  type Break,
  costOf,
  encodeData,
  type Found,
  MAX_CREDIT,
  PING_MS,
  type ReplayAnswer,
  type ReplayRequest,
  type Task,
} from "../../transport/replay-protocol.js";
import type { Backlog } from "../backlog.js";
import type { Entry, ReaderState } from "../entry.js";
import { seek } from "../seek.js";

const NO_BYTES = Buffer.alloc(0);
const MAX_AWAITED = 8;
const BATCH_BYTES = 4 * 2 ** 20;
export const MAX_QUEUED = (2 * MAX_CREDIT) / 4096;

type Seek = Extract<ReplayRequest, { type: "seek" }>;

export class ReplayReader implements ReaderState {
  cursor: number | null = null;
  pulseId: number | null = null;
  task?: Task;
  heardAt = performance.now();
  seeking = false;
  /** For a writer that reads twins: which messages it gets as digests, all or the other ranks'. */
  digests: Seek["digests"];
  /** When the source link was last known to hold nothing back. */
  drained = Number.NEGATIVE_INFINITY;
  readonly changed = new Signal();
  private credit = 0;
  /** Sent, and not yet known to have left ZeroMQ, which reads them in place. */
  private readonly underWay: Entry[] = [];
  /** The times that it has asked about. It is told when it has everything up to each. */
  private awaited: number[] = [];
  private secondFrame: Buffer | null = null;
  private share: Share | undefined;
  private toldBreak: Break | undefined;
  private toldSettings: readonly Setting[] | undefined;
  private gone = false;

  constructor(
    readonly name: string,
    private readonly version: number,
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
    while (this.underWay[0]?.seq < received) release((this.underWay.shift() as Entry).packed);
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
  async serve({ from, share, digests, credit }: Seek): Promise<void> {
    this.seeking = true;
    this.share = share;
    this.digests = digests;
    this.credit = credit;
    const { lead_in, ...found } = await this.locate(from);
    await this.tell({ type: "sought", ...found, ...(this.version > 1 && { lead_in }), end: this.messages.end });
    if (await this.beginsTooLate(from, found)) this.onOverrun();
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
        const batch = await this.messages.read(this.cursor, Math.min(this.credit, BATCH_BYTES));
        if (batch.length > 0 && batch[0].seq > Math.max(this.cursor, batch[0].boot)) this.onOverrun();
        if (batch.length === 0) this.cursor = end.seq;
        for (const entry of batch) {
          if (this.credit > 0 && !this.gone) await this.sendData(entry);
          else release(entry.packed);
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

  private async sendData(entry: Entry): Promise<void> {
    await this.tellClock();
    await this.tellBreakBefore(entry.seq);
    const stray = this.version > 1 && this.messages.chronicle.legs.isStray(entry.seq);
    const bare = this.digests === "all" || (this.share !== undefined && !isOwn(this.share, entry.pulseId));
    const digest = bare && this.digests ? checksumOf(entry.packed) : undefined;
    const packed = bare ? pack([firstFrame(entry.packed), NO_BYTES]) : entry.packed;
    const frames = encodeData({ ...entry, packed, stray, bare, digest }, this.secondFrame);
    if (this.gone || !(await this.send(frames))) return this.leave();
    // Past this, a client that never says what it has received leaves its messages held.
    if (bare) release(entry.packed);
    else if (this.underWay.length < MAX_QUEUED) this.underWay.push(entry);
    if (!bare) this.secondFrame = entry.packed[1];
    this.credit -= costOf(frames);
    this.cursor = entry.seq + 1;
    this.pulseId = entry.pulseId;
  }

  private async tellBreakBefore(seq: number): Promise<void> {
    const found = this.version > 1 ? this.messages.chronicle.breaks.get(seq) : undefined;
    if (!found || found === this.toldBreak) return;
    this.toldBreak = found;
    await this.tell({ type: "break", ...found });
  }

  private async tell(answer: ReplayAnswer): Promise<void> {
    if (!(await this.send([JSON.stringify(answer)]))) this.leave();
  }
}
