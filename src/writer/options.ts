// The flags that the writer and `sf_bsread record` share, and what they come to.
import * as z from "zod";
import { DEFAULT_ARRAY_NAME } from "../bsread/array.js";
import { checkAddress } from "../catalogue/open.js";
import { readCredentials } from "../cluster/access.js";
import { cadenceRule } from "../request/cadence.js";
import { readPatterns } from "../request/channel-list.js";
import type { Point } from "../request/range.js";
import { endsOf } from "../request/range.js";
import { fileFlags } from "../sf-file/flags.js";
import { LAYOUTS } from "../sf-file/layouts.js";
import { type Nexus, readNexus } from "../sf-file/nexus/template.js";
import { type Asked, listOf } from "../sf-file/report.js";
import { FILE_COMPRESSIONS } from "../sf-file/thread/protocol.js";
import {
  argument,
  choice,
  flag,
  logLevel,
  optional,
  text,
  toggle,
  usageError,
  type Values,
} from "../system/command.js";
import { duration, list, port, positiveDuration, wholeNumber } from "../system/units.js";
import { addressList, checkHost, endpointsOf, isCatalogue, type StreamAddress } from "../transport/address.js";
import { defaultReplayPort } from "../transport/replay-port.js";

export const acquisitionArguments = {
  stream_address: argument(
    addressList,
    "the buffer or PUSH source, as tcp://host:port, twins, as tcp://a:8082+b:8082, a file of streams or one stream of it, as streams.yaml/NAME, or a stream of a cluster, as nats://host:4222/NAME; several are separated by commas",
  ),
  output_file: argument(text, "the HDF5 file to write, or /dev/null"),
};

const rank = z
  .string()
  .transform((typed) => typed.replace(/\s+/g, "").split("/"))
  .pipe(z.tuple([wholeNumber(0), wholeNumber(1, 10_000)], "expected the rank and their number, as in 0/4"))
  .refine(([index, count]) => index < count, "ranks count from 0, so the last of four is 3/4")
  .transform((both) => both.join("/"));

export const acquisitionFlags = {
  channels: fileFlags.channels,
  optional_channels: fileFlags.optional_channels,
  rate_multiplicator: optional("n", wholeNumber(1), "write only the pulse ids that n divides"),
  rank: optional("i/n", rank, "be one of n writers that share the range by blocks; i counts from 0"),
  rank_block: flag("n", wholeNumber(1), "100", "the pulse ids in a rank's block"),
  nexus: fileFlags.nexus,
  pulse_id_step: flag("n", wholeNumber(1), "1", "write only the pulse ids start + k*n"),
  cadence: flag(
    "n|any|auto",
    cadenceRule,
    "auto",
    "the stream has each nth pulse id; any: it sends on events; auto: its ids tell",
  ),
  layout: choice(
    LAYOUTS,
    "aligned",
    "compact gives a channel rows only where it had a value; broker is that, with channels at the root too and scalars as (N,)",
  ),
  compression: choice(
    FILE_COMPRESSIONS,
    "none",
    "keep stores bitshuffle_lz4 arrays as they came; bitshuffle_lz4 compresses all large arrays",
  ),
  pulses_per_file: optional("n", wholeNumber(1), "roll over to numbered files, with output_file as their master"),
  array_name: flag("name", text, DEFAULT_ARRAY_NAME, "the channel name for an Array-1.0 stream"),
  header_values: optional("list", list, "numeric fields of Array-1.0 headers to store as channels"),
  overwrite: fileFlags.overwrite,
  flush_interval: flag("time", positiveDuration, "2s", "the most that a killed writer's file may lack"),
  idle_timeout: optional("time", duration, "end the acquisition after this long without a message"),
  replay_port: optional(
    "port",
    list.pipe(
      z.array(
        z
          .string()
          .transform((typed) => typed.split(/(?<=\d\s*)\+/))
          .pipe(z.array(port)),
      ),
    ),
    "the buffer's replay port, one for each stream, with + between those of twins (default: the stream's port + 1000)",
  ),
  no_replay: toggle("read by PULL only"),
  log_level: logLevel,
};

type Flags = Values<typeof acquisitionArguments & typeof acquisitionFlags>;

export type AcquisitionOptions = Omit<Flags, "channels" | "optional_channels" | "nexus"> & {
  patterns: string[];
  /** Whether they were given as `--channels`, so that warnings may speak of that flag. */
  byFlag: boolean;
  optional: string[];
  /** The PVs and detectors of a broker's request that was given as `--channels`. */
  unrecordable: string[];
  nexus: Nexus | null;
};

/** What a file says was asked of it. */
export function askedOf(options: AcquisitionOptions, start: Point | null, stop: Point | null): Asked {
  const { pulse_id_step, layout, rate_multiplicator, rank } = options;
  return {
    ...endsOf(start, stop),
    pulse_id_step,
    layout,
    cadence: String(options.cadence),
    rate_multiplicator,
    rank,
    rank_block: rank ? options.rank_block : undefined,
    channels: listOf(options.patterns),
    optional_channels: listOf(options.optional),
  };
}

const LOOKUP_MS = 150;

function checkTwins(stream: StreamAddress, replayPorts: number[] | undefined, pullOnly: boolean): void {
  const buffers = Math.max(1, endpointsOf(stream).length);
  if (replayPorts && replayPorts.length !== 1 && replayPorts.length !== buffers)
    throw usageError(`--replay_port has ${replayPorts.length} ports for ${stream.url}`);
  if (buffers > 1 && pullOnly) throw usageError("twins are read by replay, so --no_replay cannot be used with them");
  if (buffers > 1 && !replayPorts && endpointsOf(stream).some(({ tcp }) => !defaultReplayPort(tcp?.port ?? 0)))
    throw usageError(`${stream.url} needs --replay_port, as a port + 1000 is no port`);
}

/** One twin whose name is known is enough to begin with. */
async function checkHosts(stream: StreamAddress): Promise<void> {
  const checks = await Promise.allSettled(endpointsOf(stream).map((address) => checkHost(address, LOOKUP_MS)));
  const failures = checks.filter((check) => check.status === "rejected");
  if (failures.length > 0 && failures.length === checks.length) throw failures[0].reason;
}

export async function checkOptions(flags: Flags, byFlag = true): Promise<AcquisitionOptions> {
  const { stream_address, replay_port, channels } = flags;
  if (replay_port && replay_port.length !== stream_address.length)
    throw usageError("--replay_port needs one port for each stream");
  for (const [at, stream] of stream_address.entries()) checkTwins(stream, replay_port?.[at], flags.no_replay);
  if (flags.rate_multiplicator && flags.pulse_id_step > 1)
    throw usageError("--rate_multiplicator and --pulse_id_step exclude each other");
  const clusters = stream_address.filter((address) => "servers" in address);
  if (channels.length === 0 && clusters.some(({ name }) => !name))
    throw usageError("a nats:// address needs a stream's name, as in nats://host:4222/bpm, or --channels");
  if (clusters.length > 0) readCredentials();
  if (stream_address.some((address) => "path" in address) && (flags.no_replay || replay_port))
    throw usageError(
      "a file of streams has its buffers' replay ports, so it takes no --replay_port and no --no_replay",
    );
  await Promise.all(stream_address.filter(isCatalogue).map(checkAddress));
  const unrecordable: string[] = [];
  await Promise.all(stream_address.map(checkHosts));
  return {
    ...flags,
    patterns: await readPatterns(channels, "--channels", unrecordable),
    byFlag,
    unrecordable,
    optional: await readPatterns(flags.optional_channels, "--optional_channels"),
    nexus: flags.nexus ? await readNexus(flags.nexus) : null,
  };
}
