// sf_bsread record: the writer's acquisition, bracketed from the command line instead of over REST.

import { moment, readRange, stopAfter } from "../request/range.js";
import { parameterFlag } from "../sf-file/parameters.js";
import { onTermination, optional, parseCommand, text, toggle, usageError, type Values } from "../system/command.js";
import { UserError } from "../system/errors.js";
import { formatBytes } from "../system/format.js";
import { createLog } from "../system/log.js";
import { positiveDuration, wholeNumber } from "../system/units.js";
import { acquisitionArguments, acquisitionFlags, checkOptions } from "../writer/options.js";
import { type Statistics, statisticsOf } from "../writer/statistics.js";
import { Writer } from "../writer/writer.js";
import { bar, pulsesIn, showProgress, tellOutcome } from "./terminal.js";

const usage = {
  name: "sf_bsread record",
  summary: "Records an acquisition. It starts now and runs until Ctrl-C, unless flags say otherwise.",
  example: "sf_bsread record tcp://localhost:8082 run1.h5 --last 5s",
  arguments: acquisitionArguments,
  flags: {
    start: optional("id|time", text, 'the first pulse id, or a time such as 14:30 or "2026-12-20 14:30"'),
    last: optional(
      "time",
      positiveDuration,
      "start this long ago, with what the buffer holds; alone, it also stops now",
    ),
    stop: optional("id|time", text, "the last pulse id, or a time"),
    pulses: optional("n", wholeNumber(1), "stop after this many pulses of the first stream"),
    duration: optional(
      "time",
      positiveDuration,
      "stop this long after --start, or else from now, such as 10s; from a pulse id, 1s is 100 ids",
    ),
    parameter: parameterFlag,
    require_complete: toggle("exit 1 if the file is incomplete"),
    ...acquisitionFlags,
  },
};

type Range = Values<typeof usage.flags>;

const TICK_MS = 100;

function checkRange(range: Range): void {
  for (const group of [
    ["start", "last"],
    ["stop", "pulses", "duration"],
  ] as const) {
    const given = group.filter((name) => range[name] !== undefined);
    if (given.length > 1) throw usageError(`--${given[0]} and --${given[1]} exclude each other`);
  }
}

/** Null where the end is not known. */
function shareDone({ pulses }: Range, statistics: Statistics): number | null {
  const { streams, last_pulse_id, start_pulse_id, stop_pulse_id, start_timestamp, stop_timestamp } = statistics;
  const rows = streams[0].messages_written;
  if (pulses) return rows / pulses;
  if (start_timestamp && stop_timestamp) {
    const reached = Math.min(Date.now() / 1000, statistics.last_timestamp ?? Number.POSITIVE_INFINITY);
    return (reached - start_timestamp) / (stop_timestamp - start_timestamp);
  }
  if (stop_pulse_id === null) return null;
  const first = start_pulse_id ?? last_pulse_id - rows;
  return (last_pulse_id - first + 1) / (stop_pulse_id - first + 1);
}

function progressLine(share: number | null, { streams, bytes_written }: Statistics): string {
  const pulses = pulsesIn(streams.map(({ messages_written }) => ({ rows: messages_written })));
  const rates = streams.map(({ rate }) => Math.round(rate)).join(", ");
  return `${share === null ? "" : bar(share)}${pulses}  ${formatBytes(bytes_written)}  ${rates} Hz`;
}

export async function run(argv: string[]): Promise<number> {
  const flags = parseCommand(usage, argv);
  checkRange(flags);
  const range = readRange(flags);
  const writer = new Writer(await checkOptions(flags), createLog(flags.log_level));
  writer.setParameters(Object.fromEntries(flags.parameter));
  const { last, duration, pulses } = flags;
  const start = range.start ?? { moment: moment(-(last ?? 0)) };
  const length = pulses || (last ?? duration) === undefined ? undefined : (last ?? 0) + (duration ?? 0);
  const stop = range.stop ?? (length === undefined ? null : stopAfter(start, length));
  let open = !stop && !flags.pulses;
  const halt = (): void => writer.shutDown("the recording was interrupted");
  onTermination(() => {
    // Without an end of its own, a recording is complete up to the first interrupt. That stop is refused if the
    // start is still ahead. A second interrupt cuts the catching up short.
    if (open) writer.stop({ moment: moment() }).catch(halt);
    else halt();
    open = false;
  });

  if (stop) await writer.stop(stop);
  await writer.start(start, undefined, flags.pulses);
  while (!writer.over && writer.error === null) {
    const statistics = statisticsOf(writer);
    showProgress(progressLine(shareDone(flags, statistics), statistics));
    await writer.changed.until(() => writer.over, TICK_MS);
  }
  showProgress("");
  if (!writer.closed) throw new UserError(writer.error ?? "nothing was recorded");
  if (writer.closed.trouble) throw new UserError(writer.closed.trouble);
  return tellOutcome(flags.output_file, writer.closed, flags.require_complete);
}
