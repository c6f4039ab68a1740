// Finds the streams that have a writer's channels in a catalogue.
// A stream that cannot have the range is not waited for. Unless it has retired, the file is still asked for its
// channels by name, so that a glob which other streams match too cannot hide that they are missing.
import { ChannelFilter } from "../request/channel-filter.js";
import { isGlob, patternMatcher } from "../request/globs.js";
import type { Point } from "../request/range.js";
import { messageOf, UserError } from "../system/errors.js";
import type { Log } from "../system/log.js";
import type { Catalogue } from "./catalogue.js";
import { type BufferEntry, canHave, hasLog, hasRetired, liesBeyond, type StreamEntry } from "./entries.js";

/** A buffer that fell dead less than this long ago may be restarting, or only be cut off from the catalogue. */
const MAY_RETURN_MS = 60_000;

export interface Found {
  /** The streams to read. */
  names: string[];
  /** The channels that the file should have, because a stream that is not read has them. */
  owed: string[];
  /** A sentence on each stream that has such channels or has retired. */
  warnings: string[];
}

/** The streams were not found, and may be once a buffer or the catalogue answers. */
export class UnansweredError extends UserError {}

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
    else {
      const [latest] = buffers;
      const retired = hasRetired(latest, now) && buffers.every((buffer) => liesBeyond(buffer, start));
      // Another stream may list a channel only for its past, so these are owed too until their values come.
      if (!retired) found.owed = found.owed.concat(wanted);
      if (unserved.length === 0) continue;
      found.warnings.push(
        retired
          ? `The stream ${name} has retired, so its channels are left out.`
          : `The stream ${name} is down and cannot have the range, so its channels are missing. If it is gone for good, ${latest.silence ? "take it out of the file of streams" : `run \`sf_bsread streams\` with --forget ${name}`}.`,
      );
    }
  }
  return found;
}

/**
 * Whether reading the stream will show its channels. A living buffer may not know them all, as when it has had no
 * message yet. One that has just fallen silent is tried anyway, and the file is incomplete unless it comes back.
 */
const hasYetToTell = ({ name, buffers, channelsOf }: StreamEntry, { names }: Found): boolean =>
  buffers.some(({ alive, id, silence, channels_partial }) =>
    alive ? channels_partial || !channelsOf.has(id) : silence && names.includes(name),
  );

/** A character after a backslash means only itself. */
const hasWildcard = (pattern: string): boolean => isGlob(pattern.replace(/\\./gs, ""));

/** Without `patterns`, all streams are read. */
export async function lookUp(
  catalogue: Catalogue,
  { patterns, optional = [] }: { patterns: readonly string[]; optional?: readonly string[] },
  start: Point,
  log: Log,
): Promise<Found> {
  const fail = (error: unknown): never => {
    throw new UnansweredError(`Cannot read the catalogue at ${catalogue.url}: ${messageOf(error)}.`);
  };
  if (patterns.length === 0) return { names: await catalogue.names().catch(fail), owed: [], warnings: [] };
  const { streams, unknown, warnings } = await catalogue.list().catch(fail);
  const filter = new ChannelFilter(patterns);
  const found = chooseStreams(streams, filter, start, Date.now());
  found.warnings.push(...warnings);

  // A stream whose channels are not known may have what a glob matches, or a name that no other stream has.
  const excused = patternMatcher(optional);
  const globs = patterns.some(hasWildcard);
  const silent: string[] = [];
  let mayTurnUp = false;
  const needed = globs || filter.unmatched.some((name) => excused(name).length === 0);
  for (const name of unknown) {
    const stream = streams.find((each) => each.name === name);
    if (stream && hasYetToTell(stream, found)) {
      const mayHelp = filter.unmatched.length > 0 && stream.buffers[0].oldest_pulse_id !== null;
      mayTurnUp ||= stream.buffers[0].alive;
      if ((needed || mayHelp) && !found.names.includes(name)) found.names.push(name);
    } else if (needed) silent.push(name);
  }
  // No channel has such a name, so the file is incomplete. A name that may yet turn up speaks for itself.
  if (globs || !mayTurnUp) found.owed.push(...silent.map((name) => `the unknown channels of ${name}`));
  for (const warning of [...found.warnings, ...filter.hints()]) log.warn(warning);
  return found;
}
