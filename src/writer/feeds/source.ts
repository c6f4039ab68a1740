// One stream of a writer: finds out whether replay is to be had, and hands out a feed for each acquisition.
import type { Log } from "../../system/log.js";
import { type Address, tcpAddress } from "../../transport/address.js";
import type { Feed } from "./feed.js";
import { PullFeed } from "./pull.js";
import { ReplayFeed } from "./replay.js";
import { ReplayLink } from "./replay-link.js";

type Probe = ReplayFeed | "closed" | "foreign";

export class Source {
  /** That of the last feed, or the one that the next is expected to have. */
  transport: Feed["transport"] = "pull";
  private probe: Promise<Probe> | null = null;
  private feed: Feed | null = null;
  /** A PULL connection that may yet give way to replay. */
  private candidate: PullFeed | null = null;
  private kept: PullFeed | null = null;
  private acquisitions = 0;

  /** Without a `replayPort`, only PULL is used. */
  constructor(
    readonly address: Address,
    private readonly replayPort: number | null,
    private readonly log: Log,
  ) {}

  /** Starts looking for the replay port, so that a start finds the answer waiting. Nothing is taken from the stream. */
  prepare(): void {
    this.probe ??= this.ask();
  }

  /** Resolves once the source is known to be there. Null if `release` comes first. */
  async open(): Promise<Feed | null> {
    const acquisition = this.acquisitions;
    const released = (): boolean => acquisition !== this.acquisitions;
    const feed = this.kept ?? (await this.choose(released));
    this.kept = null;
    this.candidate = null;
    if (released()) {
      feed?.close();
      return null;
    }
    this.feed = feed;
    this.transport = feed?.transport ?? this.transport;
    return feed;
  }

  /** With `followed`, another acquisition has begun already, and a PULL connection stays up for it. */
  release(followed: boolean): void {
    this.acquisitions++;
    this.candidate?.close();
    if (followed && this.feed instanceof PullFeed) {
      this.kept = this.feed;
      this.kept.pause();
    } else {
      this.feed?.close();
    }
    this.feed = null;
  }

  private readonly warn = (text: string): void => {
    this.log.warnSometimes(`source ${this.address.url}`, `${this.address.url}: ${text}.`);
  };

  private async choose(released: () => boolean): Promise<Feed | null> {
    const prepared = this.probe;
    this.probe = null;
    let found = await (prepared ?? this.ask());
    if (prepared && (found instanceof ReplayFeed ? !found.connected : found === "closed")) {
      if (found instanceof ReplayFeed) found.close();
      found = await this.ask();
    }
    if (found instanceof ReplayFeed) return found;
    if (released()) return null;

    const pull = new PullFeed(this.address, this.warn);
    this.candidate = pull;
    if (this.replayPort === null) return pull;
    // The buffer may have been starting, or out of reach for a moment. Once its output port has answered, its
    // replay port would too. Meanwhile PULL's messages queue up, so the second look loses none.
    await pull.reached();
    found = released() ? found : await this.ask();
    if (found === "foreign")
      this.warn(`port ${this.replayPort} is blocked or is not its replay port, so it is read by PULL`);
    if (!(found instanceof ReplayFeed)) return pull;
    pull.close();
    return found;
  }

  private async ask(): Promise<Probe> {
    const { tcp } = this.address;
    const address = tcp && this.replayPort !== null && tcpAddress(tcp.host, this.replayPort);
    const link = address ? await ReplayLink.connect(address, tcp.port) : "foreign";
    if (!address || link === "closed" || link === "foreign") return link === "closed" ? link : "foreign";
    this.transport = "replay";
    return new ReplayFeed(address, tcp.port, link, this.warn);
  }
}
