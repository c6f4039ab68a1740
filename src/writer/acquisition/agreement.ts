// One acquisition has one range of ids. Where an end is a time, each stream says at which id it was then, and the
// outermost of those ids holds for all.
//
// If A is at 500 and B at 600 when an acquisition starts, both start at 500. If it stops a second later, both stop at 700.
import { trigger } from "../../system/signal.js";
import { areRelated } from "../../timeline/legs.js";

/** How long the other streams have to say their id, once one has. A stream at 1 Hz needs a second. */
const WAIT_MS = 2000;

export class Agreement<Stream> {
  decided = false;
  /** Resolves once all have said their id, or have had time to. */
  readonly reached: Promise<unknown>;
  private readonly ids = new Map<Stream, number | null>();
  private readonly decide: () => void;
  private timer?: NodeJS.Timeout;

  constructor(
    private readonly streams: number,
    private readonly outermost: (...ids: number[]) => number,
  ) {
    const [reached, reach] = trigger();
    this.reached = reached;
    this.decide = () => {
      clearTimeout(this.timer);
      this.decided = true;
      reach();
    };
  }

  /** Whether some streams count something else than the others, as a detector counts its own frames. */
  get divided(): boolean {
    const { said } = this;
    return said.some((id) => !areRelated(id, said[0]));
  }

  /** With null, the stream has no id to say. Only the first call for a stream counts. */
  say(stream: Stream, id: number | null): void {
    if (this.decided || this.ids.has(stream)) return;
    this.ids.set(stream, id);
    if (this.ids.size >= this.streams) this.decide();
    else if (id !== null) this.timer ??= setTimeout(this.decide, WAIT_MS);
  }

  /** The end for a stream that is near this id, or that has shown none. Undefined if no stream is related to it. */
  idFor(own: number | null): number | undefined {
    const related = this.said.filter((id, _, all) => areRelated(id, own ?? all[0]));
    return related.length > 0 ? this.outermost(...related) : undefined;
  }

  whoSaid(id: number | undefined): Stream | undefined {
    return [...this.ids].find(([, said]) => said === id)?.[0];
  }

  private get said(): number[] {
    return [...this.ids.values()].filter((id) => id !== null);
  }
}
