// Whether the copies show that nothing was lost on the way between the last message and the next.
//
// Twins on a PUB source each get every message, so one that was there is enough. Twins on a PUSH source each get a
// share, so it takes all of them: the other one's 100, 102, 104 look like a whole stream at 50 Hz.
import type { FeedEvent } from "../feed.js";
import type { Copy } from "./copy.js";
import type { Given } from "./given.js";

const UNHEARD: FeedEvent = {
  type: "loss",
  unheard: 1,
  cause: "a twin that may have a share of the stream has not been heard",
};
const UNWATCHED: FeedEvent = { type: "loss", breaks: 1, cause: "no buffer was there to receive some messages" };

export class Witnesses {
  constructor(
    private readonly copies: readonly Copy[],
    private readonly given: Given,
  ) {}

  /** Whether the twins may each have only a share. */
  get sharing(): boolean {
    const { copies, given } = this;
    const several = copies.some(({ author }) => author !== copies[0].author);
    return several && given.mirrored.size === 0 && copies.every(({ heard, feed }) => !heard || feed.dealt);
  }

  /** Whether the stream was watched from the last message up to this time. With `adjacent` ids, no share lies between. */
  cover(time: number, adjacent: boolean): boolean {
    const { copies, given } = this;
    const watches = (copy: Copy): boolean =>
      copy.begun && copy.mishaps.length === 0 && (copy.head !== undefined || copy.quiet.arrived >= time);
    if (!copies.some(watches)) return false;
    if (adjacent || !this.sharing) return true;
    const isOut = ({ outSince }: Copy): boolean => outSince < (given.last?.time ?? 0);
    return copies.every(({ author }) => {
      const own = copies.filter((copy) => copy.author === author);
      // A log takes its buffer for dead when that is only cut off from the cluster, so the buffer has to agree.
      return own.some(watches) || own.every((copy) => isOut(copy) || (copy.feed.transport === "log" && own.length > 1));
    });
  }

  /**
   * The events that tell why a stretch is not covered. Each mishap is told once, and its copy stays no witness until
   * its next message. `first` is the copy whose word is preferred.
   */
  takeExcuses(first: Copy | undefined, adjacent: boolean): FeedEvent[] {
    const copy = [first, ...this.copies].find((each) => each?.mishaps.some((event) => event !== UNWATCHED));
    if (copy) return copy.takeMishaps(UNWATCHED);
    if (!this.given.last || adjacent) return [];
    return this.sharing ? [UNHEARD] : first ? [UNWATCHED] : [];
  }
}
