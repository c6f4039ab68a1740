// Finds the streams that have a writer's channels in a catalogue.
// A stream that cannot have the range is not waited for. Unless it has retired, the file is still asked for its
// channels by name, so that a glob which other streams match too cannot hide that they are missing.
import { ChannelFilter } from "../request/channel-filter.js";
import { isGlob, patternMatcher } from "../request/globs.js";
import type { Point } from "../request/range.js";
import { messageOf, UserError } from "../system/errors.js";
import type { Log } from "../system/log.js";
import type { Catalogue, StreamList } from "./catalogue.js";
import { hasRetired, type StreamEntry } from "./entries.js";
import { endsBefore, mayReturn, mayServe, serves } from "./serving.js";

export interface Asked {
  patterns: readonly string[];
  /** The patterns of the channels that a complete file may lack. */
  optional?: readonly string[];
  byFlag?: boolean;
}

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

function downWarning({ name, buffers: [latest] }: StreamEntry): string {
  const remedy = latest.silence
    ? "take it out of the file of streams"
    : `run \`sf_bsread streams\` with --forget ${name}`;
  return `The stream ${name} is down and cannot have the range, so its channels are missing. If it is gone for good, ${remedy}.`;
}

/** Chooses by the channels that the streams are known to have. */
export function chooseStreams(
  streams: readonly StreamEntry[],
  filter: ChannelFilter,
  start: Point,
  now: number,
): Found {
  const found: Found = { names: [], owed: [], warnings: [] };
  const matching = streams
    .map((stream) => ({
      stream,
      wanted: stream.channels.filter((channel) => filter.picks(channel)),
      serving: stream.buffers.filter((buffer) => serves(buffer, start)),
    }))
    .filter(({ wanted }) => wanted.length > 0);
  const served = new Set(
    matching.flatMap(({ stream, serving }) => serving.flatMap(({ id }) => stream.channelsOf.get(id) ?? [])),
  );
  for (const { stream, wanted, serving } of matching) {
    const { name, buffers } = stream;
    const missed = wanted.some((channel) => !served.has(channel));
    const worthTrying = missed && buffers.some((buffer) => mayServe(buffer, start) || mayReturn(buffer, now));
    if (serving.length > 0 || worthTrying) {
      found.names.push(name);
    } else if (hasRetired(buffers[0], now) && buffers.every((buffer) => endsBefore(buffer, start))) {
      if (missed) found.warnings.push(`The stream ${name} has retired, so its channels are left out.`);
    } else {
      // Another stream may list a channel only for its past, so that one is owed too until its values come.
      found.owed = found.owed.concat(wanted);
      if (missed) found.warnings.push(downWarning(stream));
    }
  }
  return found;
}

/** A character after a backslash means only itself. */
const hasWildcard = (pattern: string): boolean => isGlob(pattern.replace(/\\./gs, ""));

/**
 * A stream whose channels are not all known may have what a glob matches, or one of the `unmatched` names. This gives
 * those that are to be read beside the `chosen`, and those that keep the file from being complete.
 */
function chooseAmongUnknown(
  { streams, unknown }: StreamList,
  chosen: readonly string[],
  { patterns, optional = [] }: Asked,
  unmatched: readonly string[],
): { read: string[]; doubted: string[] } {
  // Reading shows the channels of a living buffer that does not know them all, as when it has had no message yet.
  // One that has just fallen silent is tried anyway, and the file is incomplete unless it comes back.
  const readingTells = ({ name, buffers, channelsOf }: StreamEntry): boolean =>
    buffers.some(({ alive, id, silence, channels_partial }) =>
      alive ? channels_partial || !channelsOf.has(id) : silence && chosen.includes(name),
    );
  const telling = unknown.flatMap((name) => streams.filter((each) => each.name === name && readingTells(each)));
  const excused = patternMatcher(optional);
  const globs = patterns.some(hasWildcard);
  const needed = globs || unmatched.some((name) => excused(name).length === 0);
  const read = telling.filter(({ buffers }) => needed || (unmatched.length > 0 && buffers[0].oldest_pulse_id !== null));
  // A name that may yet turn up speaks for itself if it does not.
  const inDoubt = globs || (needed && !telling.some(({ buffers }) => buffers[0].alive));
  return {
    read: read.map(({ name }) => name),
    doubted: inDoubt ? unknown.filter((name) => !telling.some((each) => each.name === name)) : [],
  };
}

/** No channel has such a name. So a file that is asked for it is incomplete in all its parts, and gives this as the reason. */
const standInFor = (stream: string): string => `the unknown channels of ${stream}`;

/** Without patterns, all streams are read. */
export async function lookUp(catalogue: Catalogue, asked: Asked, start: Point, log: Log): Promise<Found> {
  const fail = (error: unknown): never => {
    throw new UnansweredError(`Cannot read the catalogue at ${catalogue.url}: ${messageOf(error)}.`);
  };
  if (asked.patterns.length === 0) return { names: await catalogue.names().catch(fail), owed: [], warnings: [] };
  const list = await catalogue.list().catch(fail);
  const filter = new ChannelFilter(asked.patterns);
  const known = chooseStreams(list.streams, filter, start, Date.now());
  const { read, doubted } = chooseAmongUnknown(list, known.names, asked, filter.unmatched);
  const warnings = [...known.warnings, ...list.warnings];
  for (const warning of [...warnings, ...filter.hints(asked.byFlag)]) log.warn(warning);
  return {
    names: [...new Set([...known.names, ...read])],
    owed: [...known.owed, ...doubted.map(standInFor)],
    warnings,
  };
}
