// Which messages one writer gets without their channels, since its sieve leaves them out.
//
// A stray's values are kept whatever its id, and the writer decides what is one. So its line is followed here too, and
// the step leaves a message out only where neither that line nor the buffer's own has any doubt.
import type { Legs } from "../../timeline/legs.js";
import { Line, type Sighting } from "../../timeline/line.js";
import { isOwn, passes, type Share } from "../../timeline/pattern.js";
import type { LeadIn, Seek } from "../../transport/replay-protocol.js";

export class Sifter {
  /** Null until the writer knows from which id its step counts. */
  origin: number | null;
  private readonly step: number;
  private readonly share: Share | undefined;
  private readonly line: Line<Sighting> | null;
  private begun = false;

  constructor(
    { from, share, sieve }: Seek,
    private readonly legs: Legs,
  ) {
    this.origin = sieve?.origin ?? null;
    this.step = sieve?.step ?? 1;
    this.share = share;
    this.line = this.step > 1 ? new Line("pulse_id" in from ? from.pulse_id : null) : null;
  }

  leadIn({ ids, recent }: LeadIn): void {
    this.line?.leadIn(ids, recent.at(-1)?.[1] ?? 0);
  }

  /** Call it once for each message, in order. */
  leavesOut(seq: number, pulseId: number, arrival: number): boolean {
    const { share, origin, step } = this;
    const stepped = this.isPlain(seq, pulseId, arrival) && origin !== null && !passes({ origin, step }, pulseId);
    return stepped || (share !== undefined && !isOwn(share, pulseId));
  }

  /** The first message never is, since the writer learns the stream's channels from it. */
  private isPlain(seq: number, pulseId: number, arrival: number): boolean {
    const { line, legs, begun } = this;
    if (!line) return false;
    this.begun = true;
    line.passTime(arrival);
    const placed = line.offer({ pulseId, arrival }, legs.isStray(seq));
    return begun && !line.pending && placed.at(-1)?.fate !== "stray" && legs.legOf(seq) !== null;
  }
}
