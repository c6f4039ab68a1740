// The catalogue of a cluster, in which the buffers announce themselves.
import { AccessError, type Cluster, patiently } from "../../cluster/connect.js";
import { ClusterLog, logsOf } from "../../cluster/log.js";
import type { Point } from "../../request/range.js";
import { messageOf, UserError } from "../../system/errors.js";
import { defaultReplayPort } from "../../transport/replay-port.js";
import type { Catalogue, Copies, Reach, StreamList } from "../catalogue.js";
import { type BufferEntry, hasLog, isPartlyKnown, type StreamEntry } from "../entries.js";
import { mayServe, stoppedBefore } from "../serving.js";
import { readCatalogue, readWholeCatalogue, rivalsAmong } from "./read.js";

/** What the cluster last said of a stream. With it, the buffers can be read while the cluster is down. */
interface Known {
  stream?: StreamEntry;
  logs: (string | null)[];
}

export class NatsCatalogue implements Catalogue {
  readonly hasLogs = true;
  private readonly known = new Map<string, Known>();

  constructor(
    readonly url: string,
    readonly connect: () => Promise<Cluster>,
  ) {}

  async prepare(): Promise<void> {
    await this.connect().catch((error: unknown) => {
      if (error instanceof AccessError) throw new UserError(`Cannot connect: ${error.message}.`);
    });
  }

  async names(): Promise<string[]> {
    return (await this.list()).streams.map(({ name }) => name);
  }

  async list(): Promise<StreamList> {
    const { streams, unreadable } = await patiently(this.connect, readWholeCatalogue);
    const warning = `The entries of these streams are damaged, of a later version, or on disks that are full: ${unreadable.toSorted().join(", ")}. Their channels may not be found.`;
    const unknown = new Set([...unreadable, ...streams.filter(isPartlyKnown).map(({ name }) => name)]);
    return { streams, unknown: [...unknown], warnings: unreadable.length > 0 ? [warning] : [] };
  }

  async copiesOf(name: string, start: Point, again: boolean): Promise<Copies> {
    const known = this.known.get(name) ?? { logs: [] };
    this.known.set(name, known);
    try {
      const cluster = await this.connect();
      const [[stream], logs] = await Promise.all([
        readCatalogue(cluster, name),
        again ? known.logs : logsOf(cluster, name).catch(() => known.logs),
      ]);
      Object.assign(known, { stream: stream ?? known.stream, logs });
      // A rival that has gone still matters for a range that its log has.
      const read = stream?.buffers.filter((entry) => mayServe(entry, start));
      const trouble =
        stream || logs.length > 0 ? undefined : "no buffer has announced a stream of that name; trying again";
      return { ...this.placesIn(known, start), rivals: rivalsAmong(read ?? []), trouble };
    } catch (error) {
      const refused = error instanceof AccessError;
      const trouble = `cannot read the catalogue: ${messageOf(error)}${refused ? "" : "; trying again"}`;
      return { ...this.placesIn(known, start), rivals: [], trouble, hopeless: refused && !known.stream };
    }
  }

  async reachOfLogs(name: string): Promise<Reach[]> {
    const cluster = await this.connect();
    const logs = await Promise.all(
      (await logsOf(cluster, name)).map((id) => new ClusterLog(cluster, name, id).oldest()),
    );
    return logs.flatMap((oldest) => (oldest ? { oldest_pulse_id: oldest.pulseId, oldest_time: oldest.arrival } : []));
  }

  /** A buffer that cannot be read is listed all the same, as it may have had a share of the range. */
  private placesIn({ stream, logs }: Known, start: Point): Pick<Copies, "buffers" | "logs"> {
    const all = stream?.buffers ?? [];
    const able = all.filter((entry) => !stoppedBefore(entry, start));
    const buffers = able.length > 0 ? able : all;
    const receiving = ({ alive, state }: BufferEntry): number => Number(alive && state === "receiving");
    const announced = buffers.filter(hasLog).map(({ id, log, address }) => ({ id: log ? id : null, author: address }));
    const found = logs
      .filter((id) => !all.some((entry) => entry.id === id && !buffers.includes(entry)))
      .map((id) => ({ id, author: all.find((entry) => entry.id === id)?.address ?? `the log ${id ?? "of 0.2.0"}` }));
    return {
      buffers: buffers
        .toSorted((a, b) => receiving(b) - receiving(a))
        .map((entry) => ({
          ...entry,
          replay_port: entry.replay_port ?? defaultReplayPort(entry.output_port) ?? entry.output_port,
        })),
      logs: [...announced, ...found].map((log) => ({ ...log, connect: this.connect })),
    };
  }
}
