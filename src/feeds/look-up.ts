// Finds the streams that have a writer's channels in a cluster's catalogue.
// A stream that cannot have the range is not waited for. Unless it has retired, the file is still asked for its
// channels by name, so that a glob which other streams match too cannot hide that they are missing.
import {
  type BufferEntry,
  canHave,
  describeUnreadable,
  hasLog,
  liesBeyond,
  readWholeCatalogue,
  type StreamEntry,
} from "../cluster/catalogue.js";
import { type Cluster, patiently } from "../cluster/connect.js";
import { ChannelFilter } from "../request/channel-filter.js";
import { isGlob } from "../request/globs.js";
import type { Point } from "../request/range.js";
import { messageOf, UserError } from "../system/errors.js";
import type { Log } from "../system/log.js";

/** A buffer that fell dead less than this long ago may be restarting, or only be cut off from the cluster. */
const MAY_RETURN_MS = 60_000;
/** A stream that was stopped has retired once it has stayed away for longer than a host takes to reboot. */
const RETIRED_MS = 600_000;

export interface Found {
  /** The streams to read. */
  names: string[];
  /** The channels that the file should have, although no stream that is read has them. */
  owed: string[];
  /** A sentence on each stream that has such channels or has retired. */
  warnings: string[];
}

export function chooseStreams(
  streams: readonly StreamEntry[],
  filter: ChannelFilter,
  start: Point,
  now: number,
): Found {
  const found: Found = { names: [], owed: [], warnings: [] };
  const serves = (buffer: BufferEntry): boolean => buffer.alive || (hasLog(buffer) && !liesBeyond(buffer, start));
  const mayServe = (buffer: BufferEntry): boolean =>
    (hasLog(buffer) && canHave(buffer, start)) ||
    (buffer.state !== "stopped" && now - buffer.announced < MAY_RETURN_MS);
  const matching = streams
    .map((stream) => ({ ...stream, wanted: stream.channels.filter((channel) => filter.picks(channel)) }))
    .filter(({ wanted }) => wanted.length > 0);
  const served = new Set(
    matching.flatMap(({ buffers, channelsOf }) => buffers.filter(serves).flatMap(({ id }) => channelsOf.get(id) ?? [])),
  );
  for (const { name, buffers, wanted } of matching) {
    const unserved = wanted.filter((channel) => !served.has(channel));
    if (buffers.some(serves) || (unserved.length > 0 && buffers.some(mayServe))) found.names.push(name);
    else if (unserved.length > 0) {
      const [latest] = buffers;
      const retired =
        latest.state === "stopped" &&
        now - latest.announced >= RETIRED_MS &&
        buffers.every((buffer) => liesBeyond(buffer, start));
      if (!retired) found.owed = found.owed.concat(unserved);
      found.warnings.push(
        retired
          ? `The stream ${name} has retired, so its channels are left out.`
          : `The stream ${name} is down and cannot have the range, so its channels are missing. If it is gone for good, run \`sf_bsread streams\` with --forget ${name}.`,
      );
    }
  }
  return found;
}

export async function lookUp(
  url: string,
  connect: () => Promise<Cluster>,
  patterns: readonly string[],
  start: Point,
  log: Log,
): Promise<Found> {
  const { streams, unreadable } = await patiently(connect, readWholeCatalogue).catch((error: unknown) => {
    throw new UserError(`Cannot read the catalogue at ${url}: ${messageOf(error)}.`);
  });
  const filter = new ChannelFilter(patterns);
  const found = chooseStreams(streams, filter, start, Date.now());
  if (unreadable.length > 0) found.warnings.push(`${describeUnreadable(unreadable)} Their channels may not be found.`);
  // Nobody can tell what a glob matches in those streams. No channel has such a name, so the file is incomplete.
  if (patterns.some(isGlob)) found.owed.push(...unreadable.map((name) => `the unknown channels of ${name}`));
  for (const warning of [...found.warnings, ...filter.hints()]) log.warn(warning);
  return found;
}
