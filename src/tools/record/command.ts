// sf_bsread record: the writer's acquisition, bracketed from the command line instead of over REST.

import { moment } from "../../request/range.js";
import { parameterFlag } from "../../sf-file/parameters.js";
import { onTermination, parseCommand, toggle } from "../../system/command.js";
import { UserError } from "../../system/errors.js";
import { formatBytes } from "../../system/format.js";
import { createLog } from "../../system/log.js";
import { acquisitionArguments, acquisitionFlags, checkOptions } from "../../writer/options.js";
import { type Statistics, statisticsOf } from "../../writer/statistics.js";
import { Writer } from "../../writer/writer.js";
import { type RangeFlags, rangeFlags, rangeIn } from "../range-flags.js";
import { bar, pulsesIn, showProgress, tellOutcome } from "../terminal.js";

const usage = {
  name: "sf_bsread record",
  summary: "Records an acquisition. It starts now and runs until Ctrl-C, unless flags say otherwise.",
  example: "sf_bsread record tcp://localhost:8082 run1.h5 --last 5s",
  arguments: acquisitionArguments,
  flags: {
    ...rangeFlags,
    parameter: parameterFlag,
    require_complete: toggle("exit 1 if the file is incomplete"),
    ...acquisitionFlags,
  },
};

const TICK_MS = 100;

/** Null where the end is not known. */
function shareDone({ pulses }: RangeFlags, statistics: Statistics): number | null {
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
  const range = rangeIn(flags);
  const writer = new Writer(await checkOptions(flags), createLog(flags.log_level));
  writer.setParameters(Object.fromEntries(flags.parameter));
  const { start, stop } = range();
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
