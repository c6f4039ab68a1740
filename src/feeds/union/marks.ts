// Each copy says what a moment was by its own buffer's clock. The outermost reading holds, so in doubt a range takes more.
import type { MarkEvent, MarkLabel } from "../feed.js";
import type { Copy } from "./copy.js";

const OUTERMOST = { start: Math.min, stop: Math.max, halt: Math.max };

export class Marks {
  private readonly told = new Map<MarkLabel, number>();
  /** Each in its feed's own time. */
  private readonly said = new Map<Copy, Map<MarkLabel, MarkEvent>>();

  constructor(private readonly copies: readonly Copy[]) {}

  take(copy: Copy, mark: MarkEvent): void {
    this.said.set(copy, (this.said.get(copy) ?? new Map()).set(mark.label, mark));
  }

  /** The start's time, once a copy has told it. */
  get start(): number | undefined {
    return this.told.get("start");
  }

  /** It is being asked for anew. */
  forget(label: MarkLabel): void {
    this.told.delete(label);
    for (const marks of this.said.values()) marks.delete(label);
  }

  /** The marks that have changed. The start no longer moves once a message from `reached` on has been given. */
  news(reached: number): MarkEvent[] {
    return (["start", "stop", "halt"] as const).flatMap((label) => {
      // A copy's time can be translated only once it has been heard.
      const readings = this.copies.flatMap((copy) => {
        const mark = copy.heard && this.said.get(copy)?.get(label);
        return mark ? { ...mark, time: mark.time - copy.feed.ahead } : [];
      });
      const time = OUTERMOST[label](...readings.map((each) => each.time));
      const begun = label === "start" && reached >= (this.start ?? Number.POSITIVE_INFINITY);
      if (readings.length === 0 || begun || time === this.told.get(label)) return [];
      this.told.set(label, time);
      const doubts = readings.map((each) => (each.doubtMs ? each.time + each.doubtMs - time : 0));
      return { ...readings[0], time, doubtMs: Math.max(...doubts) || undefined };
    });
  }
}
