// The streams of a writer: those that its command line names, and those that a catalogue has for its channels.
import { MessageMemory } from "../bsread/memory.js";
import type { Catalogue } from "../catalogue/catalogue.js";
import { type Found, lookUp, UnansweredError } from "../catalogue/look-up.js";
import { catalogueAt } from "../catalogue/open.js";
import type { Point } from "../request/range.js";
import { UserError } from "../system/errors.js";
import type { Log } from "../system/log.js";
import { within } from "../system/signal.js";
import { isCatalogue, type StreamAddress, type TwinsAddress } from "../transport/address.js";
import { defaultReplayPort } from "../transport/replay-port.js";
import { CatalogueFeed } from "./catalogue.js";
import { discard, type Feed } from "./feed.js";
import { DirectSource, type Lease, type Source } from "./source.js";
import { feedOfTwins } from "./twins.js";

/** How long the first start waits to hear whether a cluster lets us in. */
const ACCESS_MS = 500;
const SPELLED_CAUSES = 5;

export interface SourceOptions {
  stream_address: StreamAddress[];
  /** For each stream, one port or one for each twin. */
  replay_port?: number[][];
  idle_timeout?: number;
  no_replay: boolean;
  /** Those of `--channels`. */
  patterns: string[];
  /** Those of `--optional_channels`. */
  optional?: string[];
  byFlag?: boolean;
}

export interface Resolved {
  sources: Source[];
  patterns: string[];
  /** Whether a stream that may have some of the channels is down. */
  unanswered: boolean;
}

/** Such a feed has connections of its own, so it need not wait for a turn. */
const leaseOf = (feed: Feed): Lease => ({
  turn: Promise.resolve(),
  feed: Promise.resolve(feed),
  end: () => feed.close(),
  giveBack: discard,
});

export class Sources {
  /** As of the last start. */
  current: Source[];
  private readonly given: (Source | Catalogue)[];
  private readonly memory = new MessageMemory(true);
  private admitted = false;

  constructor(
    private readonly options: SourceOptions,
    private readonly log: Log,
  ) {
    const { stream_address, replay_port, no_replay } = options;
    this.given = stream_address.map((address, stream) => {
      if (isCatalogue(address))
        return address.name ? this.named(catalogueAt(address), address.name) : catalogueAt(address);
      if ("twins" in address) return this.twins(address, replay_port?.[stream] ?? []);
      const port = address.tcp && !no_replay ? (replay_port?.[stream][0] ?? defaultReplayPort(address.tcp.port)) : null;
      return new DirectSource(address, port, no_replay, this.memory, log);
    });
    this.current = this.given.filter((each) => "lease" in each);
  }

  /** Gets ready for a start, without taking anything from the streams. */
  prepare(): void {
    for (const each of this.given) {
      if ("lease" in each) each.prepare();
      else each.prepare().catch(() => {});
    }
  }

  /**
   * The streams for an acquisition whose range begins at `start`, and the patterns that it is to ask for. These
   * include the channels of streams which are down, and so are not read.
   */
  async resolve(start: Point, patterns = this.options.patterns, log = this.log): Promise<Resolved> {
    if (!this.admitted) await this.checkAccess();
    const findings: Found[] = [];
    const lookUpIn = async (catalogue: Catalogue): Promise<Source[]> => {
      const found = await lookUp(catalogue, { ...this.options, patterns }, start, log);
      findings.push(found);
      return found.names.map((name) => this.named(catalogue, name));
    };
    const all = (await Promise.all(this.given.map((each) => ("lease" in each ? each : lookUpIn(each))))).flat();
    const owed = findings.flatMap((found) => found.owed);
    const unanswered = owed.length > 0;
    if (all.length === 0) {
      const causes = findings.flatMap(({ warnings }) => warnings).slice(0, SPELLED_CAUSES);
      const text = ["No stream in the catalogue has any of the channels for this range.", ...causes].join(" ");
      throw unanswered ? new UnansweredError(text) : new UserError(text);
    }
    this.current = all.filter(
      (source, at) => all.findIndex(({ address }) => address.url === source.address.url) === at,
    );
    return { sources: this.current, patterns: [...new Set([...patterns, ...owed])], unanswered };
  }

  /** Later starts are not refused, since they may know the buffers without the cluster. */
  private async checkAccess(): Promise<void> {
    const catalogues = this.options.stream_address.filter(isCatalogue).map(catalogueAt);
    await within(ACCESS_MS, Promise.all(catalogues.map((catalogue) => catalogue.prepare())));
    this.admitted = true;
  }

  private named(catalogue: Catalogue, name: string): Source {
    const url = `${catalogue.url}/${name}`;
    const setup = { catalogue, name, warn: this.warnerOf(url), memory: this.memory, mostWaitMs: this.mostWaitMs };
    return {
      address: { url },
      transport: catalogue.hasLogs ? "log" : "replay",
      prepare: () => void catalogue.prepare().catch(() => {}),
      lease: () => leaseOf(new CatalogueFeed(setup)),
    };
  }

  private twins(address: TwinsAddress, replayPorts: readonly number[]): Source {
    const warn = this.warnerOf(address.url);
    const twins = address.twins.map(({ url, tcp }, at) => {
      const replayPort = replayPorts[at] ?? replayPorts[0] ?? defaultReplayPort(tcp?.port ?? 0);
      return { url, replayPort, memory: this.memory, warn };
    });
    return {
      address,
      transport: "replay",
      prepare: () => {},
      lease: () => leaseOf(feedOfTwins(twins, this.mostWaitMs)),
    };
  }

  /** Waiting for a twin must not look like a stream that has fallen silent. */
  private get mostWaitMs(): number | undefined {
    const { idle_timeout } = this.options;
    return idle_timeout ? idle_timeout / 2 : undefined;
  }

  private warnerOf(url: string): (text: string) => void {
    return (text) => this.log.warnSometimes(`source ${url} ${text.slice(0, 40)}`, `${url}: ${text}.`);
  }
}
