// Which of a feed's losses are worth a warning. The reading begins a little before the range and ends a little after
// it, and messages that a buffer lacks there do not matter. Only the message after a gap shows where that lay.

import { type Bracket, idOf } from "../../bracket/bracket.js";
import type { FeedEvent, MessageEvent } from "../../feeds/feed.js";

type Loss = Extract<FeedEvent, { type: "loss" }>;

export class LossWarnings {
  /** What was told of the gap since the last message. */
  private gap: Loss[] = [];
  private lastId = -1;

  constructor(
    private readonly bracket: Bracket<MessageEvent>,
    private readonly warn: (text: string) => void,
  ) {}

  /** Call it with each event, before the bracket gets that. */
  see(event: FeedEvent): void {
    if (event.type === "message" && this.isUpToStart(event)) this.gap = [];
    else if (event.type === "message" || event.type === "quiet") this.flush();
    if (event.type === "message" && !event.stray) this.lastId = event.pulseId;
    if (event.type !== "loss") return;
    const ofGap = event.lost || event.unreadable || event.restarts;
    if (!ofGap) this.warn(event.cause);
    else if (!this.isBeyondStop) this.gap.push(event);
  }

  /** A failed read explains the whole gap, so the buffer's other guesses are left out. */
  flush(): void {
    if (this.gap.length === 0) return;
    const unreadable = this.gap.filter((loss) => loss.unreadable);
    for (const { cause } of unreadable.length > 0 ? unreadable : this.gap) this.warn(cause);
    this.gap = [];
  }

  /** After a long gap the bracket takes a while to believe the ids, and so to pass its stop. */
  private get isBeyondStop(): boolean {
    const { pastStop, stop } = this.bracket;
    return pastStop || this.lastId >= (idOf(stop) ?? Number.POSITIVE_INFINITY);
  }

  private isUpToStart({ pulseId, latest }: MessageEvent): boolean {
    const { start, rows } = this.bracket;
    return rows === 0 && ("pulseId" in start ? pulseId <= start.pulseId : latest < start.time);
  }
}
