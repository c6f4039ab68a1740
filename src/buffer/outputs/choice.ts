// The channels that one writer has chosen. It is asked about each name once, when a data header first lists it.
// So no glob is ever run in the buffer, and only the writer's own reading of its globs decides what it gets.
import { release } from "../../bsread/memory.js";
import type { Picks, Slice, SliceLimits } from "../../bsread/slice.js";
import { NAMES_AT_ONCE } from "../../transport/replay-protocol.js";
import type { Backlog, Search } from "../backlog.js";

/** Names that the stream no longer has must not pile up. Each counts as its length and 50 more. */
const REMEMBERED_BYTES = 8 * 2 ** 20;
/** Cutting more than this out of each message costs more than sending it whole. */
const WIDE = { channels: 256, share: 0.5 };

/** Resolves to a 1 for each name that is wanted, and a 0 for each other. Null if the writer has gone. */
export type Ask = (names: string[]) => Promise<string | null>;

export class Choice {
  /** Whether it has turned out to take most of a large stream. */
  wide = false;
  private readonly answers = new Map<string, boolean>();
  private bytes = 0;
  private known = new WeakSet<readonly string[]>();
  private picks: Picks = () => false;

  constructor(
    private readonly messages: Backlog,
    private readonly ask: Ask,
  ) {}

  /** As `Backlog.slice`. Undefined if there is none to be had, because the writer has gone or the choice is wide. */
  async slice(seq: number, limits: SliceLimits, search?: Search): Promise<Slice | null | undefined> {
    if (this.bytes > REMEMBERED_BYTES) this.forget();
    for (let { rows } = limits; !this.wide; ) {
      const slice = await this.messages.slice(seq, this.picks, { ...limits, rows }, search);
      const [first, second] = slice?.names.filter(({ names }) => !this.knows(names)) ?? [];
      if (!slice || !first) return slice;
      release(slice.held);
      if (!(await this.learn(first.names))) break;
      rows = second?.row ?? slice.length;
    }
    return undefined;
  }

  private knows(names: readonly string[]): boolean {
    if (!this.known.has(names) && names.every((name) => this.answers.has(name))) this.known.add(names);
    return this.known.has(names);
  }

  private async learn(names: readonly string[]): Promise<boolean> {
    const { answers } = this;
    for (const fresh = [...new Set(names)].filter((name) => !answers.has(name)); fresh.length > 0; ) {
      const asked = fresh.splice(0, NAMES_AT_ONCE);
      const answer = await this.ask(asked);
      if (answer === null) return false;
      for (const [at, name] of asked.entries()) {
        answers.set(name, answer[at] !== "0");
        this.bytes += 50 + name.length;
      }
    }
    // A new function, since the answers of the old one are remembered.
    this.picks = (name) => answers.get(name) ?? false;
    this.wide = names.filter(this.picks).length > Math.max(WIDE.channels, WIDE.share * names.length);
    return true;
  }

  private forget(): void {
    this.answers.clear();
    this.bytes = 0;
    this.known = new WeakSet();
  }
}
