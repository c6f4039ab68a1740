// The streams of a writer: those that its command line names, and those that a cluster's catalogue has for its channels.
import { MessageMemory } from "../bsread/memory.js";
import { AccessError, type Cluster, sharedCluster } from "../cluster/connect.js";
import type { Point } from "../request/range.js";
import { UserError } from "../system/errors.js";
import type { Log } from "../system/log.js";
import { within } from "../system/signal.js";
import type { ClusterAddress, StreamAddress, TwinsAddress } from "../transport/address.js";
import { defaultReplayPort } from "../transport/replay-protocol.js";
import { ClusterFeed, type Listing } from "./cluster.js";
import { discard, type Feed } from "./feed.js";
import { lookUp } from "./look-up.js";
import { DirectSource, type Lease, type Source } from "./source.js";
import { TwinsFeed } from "./twins.js";

/** How long the first start waits to hear whether a cluster lets us in. */
const ACCESS_MS = 500;

export interface SourceOptions {
  stream_address: StreamAddress[];
  /** For each stream, one port or one for each twin. */
  replay_port?: number[][];
  idle_timeout?: number;
  no_replay: boolean;
  /** Those of `--channels`. */
  patterns: string[];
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
  /** As of the last start: the channels that `--channels` matches in streams which are down, and so are not read. */
  owed: string[] = [];
  private readonly given: (Source | ClusterAddress)[];
  private readonly memory = new MessageMemory(true);
  private readonly clusters = new Map<string, () => Promise<Cluster>>();
  private admitted = false;

  constructor(
    private readonly options: SourceOptions,
    private readonly log: Log,
  ) {
    const { stream_address, replay_port, no_replay } = options;
    this.given = stream_address.map((address, stream) => {
      if ("servers" in address) return address.name ? this.named(address, address.name) : address;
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
      else this.connectTo(each)().catch(() => {});
    }
  }

  /** The streams for an acquisition whose range begins at `start`. */
  async resolve(start: Point, patterns = this.options.patterns): Promise<Source[]> {
    if (!this.admitted) await this.checkAccess();
    this.owed = [];
    const all = (
      await Promise.all(this.given.map((each) => ("lease" in each ? each : this.lookUp(each, start, patterns))))
    ).flat();
    if (all.length === 0) throw new UserError("No stream in the catalogue has any of --channels for this range.");
    this.current = all.filter(
      (source, at) => all.findIndex(({ address }) => address.url === source.address.url) === at,
    );
    return this.current;
  }

  /** Later starts are not refused, since they may know the buffers without the cluster. */
  private async checkAccess(): Promise<void> {
    const attempts = [...this.clusters.values()].map((connect) =>
      connect().catch((error: unknown) => {
        if (error instanceof AccessError) throw new UserError(`Cannot connect: ${error.message}.`);
      }),
    );
    await within(ACCESS_MS, Promise.all(attempts));
    this.admitted = true;
  }

  private connectTo({ servers }: ClusterAddress): () => Promise<Cluster> {
    const connect = this.clusters.get(servers.join()) ?? sharedCluster(servers);
    this.clusters.set(servers.join(), connect);
    return connect;
  }

  private async lookUp(cluster: ClusterAddress, start: Point, patterns: string[]): Promise<Source[]> {
    const { names, owed } = await lookUp(cluster.url, this.connectTo(cluster), patterns, start, this.log);
    this.owed = this.owed.concat(owed);
    return names.map((name) => this.named(cluster, name));
  }

  private named(cluster: ClusterAddress, name: string): Source {
    const url = `nats://${cluster.servers.join("+")}/${name}`;
    const connect = this.connectTo(cluster);
    const listing: Listing = { logs: [] };
    const setup = {
      connect,
      name,
      listing,
      warn: this.warnerOf(url),
      memory: this.memory,
      mostWaitMs: this.mostWaitMs,
    };
    return {
      address: { url },
      transport: "log",
      prepare: () => void connect().catch(() => {}),
      lease: () => leaseOf(new ClusterFeed(setup)),
    };
  }

  private twins(address: TwinsAddress, replayPorts: readonly number[]): Source {
    const warn = this.warnerOf(address.url);
    const twins = address.twins.map(({ url, tcp }, at) => {
      const { host = "", port: outputPort = 0 } = tcp ?? {};
      const port = replayPorts[at] ?? replayPorts[0] ?? defaultReplayPort(outputPort);
      return { url, place: { host, port, outputPort }, memory: this.memory, warn };
    });
    return {
      address,
      transport: "replay",
      prepare: () => {},
      lease: () => leaseOf(new TwinsFeed(twins, this.mostWaitMs)),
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
