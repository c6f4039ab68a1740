// The streams of a writer: those that its command line names, and those that a cluster's catalogue has for its channels.
import { MessageMemory } from "../bsread/memory.js";
import { type Cluster, sharedCluster } from "../cluster/connect.js";
import type { Point } from "../request/range.js";
import { UserError } from "../system/errors.js";
import type { Log } from "../system/log.js";
import type { Address, ClusterAddress } from "../transport/address.js";
import { defaultReplayPort } from "../transport/replay-protocol.js";
import { ClusterFeed } from "./cluster.js";
import { discard } from "./feed.js";
import { lookUp } from "./look-up.js";
import { DirectSource, type Source } from "./source.js";

export interface SourceOptions {
  stream_address: (Address | ClusterAddress)[];
  replay_port?: number[];
  no_replay: boolean;
  /** Those of `--channels`. */
  patterns: string[];
}

export class Sources {
  /** As of the last start. */
  current: Source[];
  /** As of the last start: the channels that `--channels` matches in streams which are down, and so are not read. */
  owed: string[] = [];
  private readonly given: (Source | ClusterAddress)[];
  private readonly memory = new MessageMemory(true);
  private readonly clusters = new Map<string, () => Promise<Cluster>>();

  constructor(
    private readonly options: SourceOptions,
    private readonly log: Log,
  ) {
    const { stream_address, replay_port, no_replay } = options;
    this.given = stream_address.map((address, stream) => {
      if ("servers" in address) return address.name ? this.named(address, address.name) : address;
      const port = address.tcp && !no_replay ? (replay_port?.[stream] ?? defaultReplayPort(address.tcp.port)) : null;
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
  async resolve(start: Point): Promise<Source[]> {
    this.owed = [];
    const all = (
      await Promise.all(this.given.map((each) => ("lease" in each ? each : this.lookUp(each, start))))
    ).flat();
    if (all.length === 0) throw new UserError("No stream in the catalogue has any of --channels for this range.");
    this.current = all.filter(
      (source, at) => all.findIndex(({ address }) => address.url === source.address.url) === at,
    );
    return this.current;
  }

  private connectTo({ servers }: ClusterAddress): () => Promise<Cluster> {
    const connect = this.clusters.get(servers.join()) ?? sharedCluster(servers);
    this.clusters.set(servers.join(), connect);
    return connect;
  }

  private async lookUp(cluster: ClusterAddress, start: Point): Promise<Source[]> {
    const { names, owed } = await lookUp(cluster.url, this.connectTo(cluster), this.options.patterns, start, this.log);
    this.owed = this.owed.concat(owed);
    return names.map((name) => this.named(cluster, name));
  }

  private named(cluster: ClusterAddress, name: string): Source {
    const url = `nats://${cluster.servers.join("+")}/${name}`;
    const connect = this.connectTo(cluster);
    const warn = (text: string): void =>
      this.log.warnSometimes(`source ${url} ${text.slice(0, 20)}`, `${url}: ${text}.`);
    return {
      address: { url },
      transport: "log",
      prepare: () => void connect().catch(() => {}),
      lease: () => {
        const feed = new ClusterFeed({ connect, name, warn, memory: this.memory });
        return { turn: Promise.resolve(), feed: Promise.resolve(feed), end: () => feed.close(), giveBack: discard };
      },
    };
  }
}
