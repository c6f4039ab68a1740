// The history's map of holes. It is surveyed afresh when a read has found that the disk holds less, or more, than was known.
import type { Backlog } from "../backlog.js";
import type { Mark } from "../entry.js";
import type { HistoryStore } from "../history/store.js";
import { HoleMap, type HoleMapView } from "./hole-map.js";

/** `changes` are those of the history's gaps when the survey began. */
type Surveyed = { map: HoleMap; changes: number };

export class HistoryHoles {
  private surveyed: Surveyed | null = null;

  constructor(
    private readonly messages: Backlog,
    private readonly history: HistoryStore,
  ) {}

  view(): Promise<HoleMapView> {
    const { changes } = this.history.gaps;
    if (this.surveyed?.changes !== changes) this.surveyed = { map: this.newMap(changes), changes };
    return this.surveyed.map.view();
  }

  private newMap(changes: number): HoleMap {
    const { history } = this;
    const { gaps } = history;
    const afterFailure = new Set<number>();
    const marksFrom = async (seq: number): Promise<Mark[]> => {
      // The bar begins with the oldest message, so a gap at the very start is a hole too.
      const { oldest, failedReads } = history;
      if (oldest?.pulseId !== undefined && seq <= oldest.seq) return [oldest as Mark];
      // A survey that is out of date ends.
      for (let next = seq; gaps.changes === changes; ) {
        const marks = await history.marks(next);
        if (marks.length === 0) break;
        const held = gaps.outside(marks);
        if (held.length > 0) {
          if (history.failedReads > failedReads) afterFailure.add(held[0].seq);
          return held;
        }
        next = marks[marks.length - 1].seq + 1;
      }
      return [];
    };
    return new HoleMap(this.messages, {
      oldest: () => history.oldest,
      marksFrom,
      isUnreadableBefore: (seq) => afterFailure.has(seq) || gaps.isUnreadableBefore(seq),
    });
  }
}
