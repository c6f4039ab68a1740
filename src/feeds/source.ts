// One stream of a writer: finds out whether replay is to be had, and hands out a feed for each acquisition.
// By replay, each has a connection of its own at once. By PULL, they take turns with one connection.
import type { MessageMemory } from "../bsread/memory.js";
import type { Log } from "../system/log.js";
import { trigger } from "../system/signal.js";
import type { Address } from "../transport/address.js";
import { ReplayLink } from "../transport/replay-link.js";
import { BufferClock } from "./buffer-clock.js";
import { discard, type Feed, type FeedEvent } from "./feed.js";
import { PullFeed } from "./pull.js";
import { ReplayFeed, type ReplaySetup } from "./replay.js";

type Probe = ReplayFeed | "closed" | "foreign";

/** One acquisition's use of the stream. */
export interface Lease {
  /** Resolves once it is this acquisition's turn. */
  turn: Promise<unknown>;
  /** Resolves once the source is known to be there. Null if `end` comes first. */
  feed: Promise<Feed | null>;
  /** Makes the feed's `next` give null. */
  end(): void;
  /** Call it last, with the messages that were read beyond the stop. */
  giveBack(unused: readonly FeedEvent[]): void;
}

export interface Source {
  readonly address: { url: string };
  /** That which the next feed is expected to have. */
  readonly transport: Feed["transport"];
  prepare(): void;
  lease(): Lease;
}

/** A stream that is given by its own address. */
export class DirectSource implements Source {
  /** Replay, from when a buffer has once answered. */
  transport: Feed["transport"] = "pull";
  private readonly replay: ReplaySetup | null;
  private probe: Promise<Probe> | null = null;
  /** The PULL connection, or one that may yet give way to replay. */
  private pull: PullFeed | null = null;
  private lastTurn: Promise<unknown> = Promise.resolve();
  private leases = 0;
  private readonly warn = (text: string): void => {
    this.log.warnSometimes(`source ${this.address.url} ${text.slice(0, 20)}`, `${this.address.url}: ${text}.`);
  };

  /** Without a `replayPort`, only PULL is used. That is worth a warning, unless `pullAsked`. */
  constructor(
    readonly address: Address,
    replayPort: number | null,
    private readonly pullAsked: boolean,
    private readonly memory: MessageMemory,
    private readonly log: Log,
  ) {
    const place = address.tcp &&
      replayPort !== null && { ...address.tcp, port: replayPort, outputPort: address.tcp.port };
    this.replay = place ? { place, memory, clock: new BufferClock(), warn: this.warn } : null;
  }

  /** Starts looking for the replay port, so that a start finds the answer waiting. Nothing is taken from the stream. */
  prepare(): void {
    if (this.leases === 0) this.probe ??= this.ask();
  }

  lease(): Lease {
    const turn = this.lastTurn;
    const [passed, passOn] = trigger();
    const [interrupted, interrupt] = trigger();
    this.lastTurn = Promise.all([turn, passed]).then(() => {});
    this.leases++;
    let ended = false;
    let feed: Feed | null = null;
    const end = (): void => {
      if (ended) return;
      ended = true;
      interrupt();
      if (feed instanceof PullFeed) feed.pause();
      else feed?.close();
    };
    const opening = turn.then(async () => {
      const chosen = ended ? null : await this.choose(interrupted);
      if (chosen instanceof ReplayFeed) passOn();
      if (!ended) feed = chosen;
      else if (chosen instanceof ReplayFeed) chosen.close();
      return feed;
    });
    const giveBack = (unused: readonly FeedEvent[]): void => {
      if (feed instanceof PullFeed) feed.unread(unused);
      else discard(unused);
      if (--this.leases === 0) this.closePull();
      passOn();
    };
    return { turn, feed: Promise.race([opening, interrupted]), end, giveBack };
  }

  private closePull(): void {
    this.pull?.close();
    this.pull = null;
  }

  private async choose(interrupted: Promise<null>): Promise<Feed | null> {
    const { probe } = this;
    this.probe = null;
    const prepared = await probe;
    if (prepared instanceof ReplayFeed) return prepared;
    if (this.pull?.chosen) return this.pull;
    const found = prepared === "foreign" ? prepared : await this.ask();
    if (found instanceof ReplayFeed) return found;

    if (this.leases === 0) return null;
    this.pull ??= new PullFeed(this.address, this.memory, this.warn);
    const { pull, replay } = this;
    // The buffer may have been starting, or out of reach for a moment. Once its output port has answered, its
    // replay port would too. Meanwhile PULL's messages queue up, so the second look loses none.
    if (replay && (await Promise.race([pull.reached(), interrupted])) === null) return null;
    const second = await this.ask();
    if (second instanceof ReplayFeed) {
      this.closePull();
      return second;
    }
    if (!this.pullAsked) {
      const trouble = second === "foreign" ? "is blocked or is not its replay port" : "is closed";
      const cause = replay ? `port ${replay.place.port} ${trouble}` : "it has no replay port";
      this.warn(
        `${cause}, so it is read by PULL, which takes messages away from any other reader of that address, such as a buffer. Give the buffer's address, or --no_replay if PULL is meant`,
      );
    }
    pull.chosen = true;
    return pull;
  }

  private async ask(): Promise<Probe> {
    const { replay } = this;
    if (!replay) return "foreign";
    if (this.transport === "replay") return new ReplayFeed(replay);
    const link = await ReplayLink.connect(replay.place, this.memory);
    if (link === "closed" || link === "foreign") return link;
    this.transport = "replay";
    return new ReplayFeed(replay, link);
  }
}
