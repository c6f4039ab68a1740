// One acquisition has one range of ids. Where an end is a time, each stream says at which id it was then, and the
// outermost of those ids holds for all.
//
// If A is at 500 and B at 600 when an acquisition starts, both start at 500. If it stops a second later, both stop at 700.
import { trigger } from "../../system/signal.js";
import { areRelated } from "../../timeline/legs.js";

export interface Party {
  readonly url: string;
  /** Whether its buffer is there, and does not answer. */
  readonly stalled: boolean;
  warn(text: string): void;
}

/**
 * The first rows wait for the start, so the other streams have only so long to say their id, once one has. A stream
 * at 1 Hz needs a second. For the stop there is no limit, as the file cannot be closed before each has come that far.
 */
const START_WAIT_MS = { usually: 2000, ifStalled: 15_000 };

export class Agreement {
  decided = false;
  /** Whether a stream said an id only after the decision, and that lay further out. */
  overtaken = false;
  readonly reached: Promise<unknown>;
  private readonly ids = new Map<Party, number | null>();
  /** Those that were said after the decision, and so have no part in it. */
  private readonly late = new Map<Party, number>();
  private readonly reach: () => void;
  private timer?: NodeJS.Timeout;

  constructor(
    private readonly parties: readonly Party[],
    private readonly end: "start" | "stop",
  ) {
    [this.reached, this.reach] = trigger();
  }

  /** Whether some have said their id, and wait for the others. */
  get pending(): boolean {
    return !this.decided && this.ids.size > 0;
  }

  /** Whether some streams count something else than the others, as a detector counts its own frames. */
  get divided(): boolean {
    const { said } = this;
    return said.some((id) => !areRelated(id, said[0]));
  }

  /** Whether two streams have said ids that have nothing in common. */
  areApart(one: Party, other: Party): boolean {
    const [a, b] = [one, other].map((party) => this.ids.get(party) ?? this.late.get(party));
    return typeof a === "number" && typeof b === "number" && !areRelated(a, b);
  }

  /** With null, the stream has no id to say. Only the first call for a stream counts. */
  say(party: Party, id: number | null): void {
    if (this.decided && id !== null && !this.ids.has(party)) {
      this.overtaken ||= id < (this.idFor(id) ?? 0);
      this.late.set(party, id);
    }
    if (this.decided || this.ids.has(party)) return;
    this.ids.set(party, id);
    if (this.ids.size >= this.parties.length) this.decide();
    else if (id !== null && this.end === "start" && !this.timer) this.wait(0);
  }

  /** Goes by what has been said so far. */
  decide(): void {
    clearTimeout(this.timer);
    this.decided = true;
    this.reach();
  }

  /** The end for a stream that is near this id, or that has shown none. Undefined if no stream is related to it. */
  idFor(own: number | null): number | undefined {
    const related = this.said.filter((id, _, all) => areRelated(id, own ?? all[0]));
    return related.length > 0 ? (this.end === "start" ? Math.min : Math.max)(...related) : undefined;
  }

  whoSaid(id: number | undefined): Party | undefined {
    return [...this.ids].find(([, said]) => said === id)?.[0];
  }

  private get said(): number[] {
    return [...this.ids.values()].filter((id) => id !== null);
  }

  /** A stream that has just come out of a stall has the usual time once more. */
  private wait(waitedMs: number, wasStalled = false): void {
    const { usually, ifStalled } = START_WAIT_MS;
    const stalled = this.parties.some((party) => !this.ids.has(party) && party.stalled);
    if (waitedMs > 0 && (!(stalled || wasStalled) || waitedMs >= ifStalled)) this.decide();
    else this.timer = setTimeout(() => this.wait(waitedMs + usually, stalled && waitedMs > 0), usually);
  }
}
