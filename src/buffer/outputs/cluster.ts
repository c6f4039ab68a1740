// The buffer's place in a cluster: its entry in the catalogue, and perhaps its share in the replicated log.
import { bufferId } from "../../catalogue/entries.js";
import { sharedCluster } from "../../cluster/connect.js";
import type { Log } from "../../system/log.js";
import type { BufferOptions } from "../options.js";
import type { BufferState } from "../status/views.js";
import { Announcer } from "./announcer.js";
import { Publisher } from "./publisher.js";

export interface Membership {
  announcer: Announcer;
  publisher: Publisher | null;
}

/** It returns at once, whether or not the cluster is there. */
export function joinCluster(options: BufferOptions, buffer: BufferState, log: Log): Membership | null {
  const { cluster, cluster_bytes: bytes, cluster_age: ageMs, cluster_replicas: replicas } = options;
  if (!cluster) return null;
  const connect = sharedCluster(cluster.servers);
  const whereabouts = {
    name: cluster.name,
    ...buffer.reach,
    output_port: options.output_port,
    rest_port: options.rest_port ?? null,
    mode: options.mode,
  };
  const logged = bytes !== undefined || ageMs !== undefined;
  return {
    publisher: logged
      ? new Publisher(
          connect,
          cluster.name,
          bufferId(whereabouts.address),
          { bytes, ageMs, replicas },
          buffer.messages,
          log,
        )
      : null,
    announcer: new Announcer(connect, whereabouts, buffer, log),
  };
}
