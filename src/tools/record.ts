// sf_bsread record: the writer's acquisition, bracketed from the command line instead of over REST.

import { onTermination, optional, parseCommand, toggle, usageError, type Values } from "../system/command.js";
import { printable, UserError } from "../system/errors.js";
import { createLog } from "../system/log.js";
import { formatBytes, plural, positiveDuration, wholeNumber } from "../system/units.js";
import { moment, type Point } from "../writer/feeds/feed.js";
import { acquisitionArguments, acquisitionFlags, checkOptions } from "../writer/options.js";
import { type Statistics, statisticsOf } from "../writer/statistics.js";
import { Writer } from "../writer/writer.js";

const usage = {
  name: "sf_bsread record",
  summary: "Records an acquisition. It starts now and runs until Ctrl-C, unless flags say otherwise.",
  example: "sf_bsread record tcp://localhost:8082 run1.h5 --last 5s",
  arguments: acquisitionArguments,
  flags: {
    start: optional("id", wholeNumber(0), "the first pulse id"),
    last: optional(
      "time",
      positiveDuration,
      "start this long ago, with what the buffer holds; alone, it also stops now",
    ),
    stop: optional("id", wholeNumber(0), "the last pulse id"),
    pulses: optional("n", wholeNumber(1), "stop after this many pulses of the first stream"),
    duration: optional("time", positiveDuration, "stop this long from now, such as 10s"),
    require_complete: toggle("exit 1 if the file is incomplete"),
    ...acquisitionFlags,
  },
};

type Range = Values<typeof usage.flags>;

const TICK_MS = 100;
const BAR_WIDTH = 24;

function checkRange(range: Range): void {
  for (const group of [
    ["start", "last"],
    ["stop", "pulses", "duration"],
  ] as const) {
    const given = group.filter((name) => range[name] !== undefined);
    if (given.length > 1) throw usageError(`--${given[0]} and --${given[1]} exclude each other`);
  }
  if ((range.stop ?? Number.POSITIVE_INFINITY) < (range.start ?? 0)) throw usageError("--stop lies before --start");
}

/** Null where the end is not known. */
function shareDone(
  { start, stop, pulses, duration }: Range,
  { streams, last_pulse_id }: Statistics,
  elapsedMs: number,
): number | null {
  if (pulses) return streams[0].messages_written / pulses;
  if (duration) return elapsedMs / duration;
  if (stop === undefined) return null;
  const first = start ?? last_pulse_id - streams[0].messages_written;
  return (last_pulse_id - first + 1) / (stop - first + 1);
}

function progressLine(share: number | null, { messages_written, bytes_written, rate }: Statistics): string {
  const done = Math.min(1, Math.max(0, share ?? 0));
  const bar = `[${"█".repeat(Math.round(done * BAR_WIDTH)).padEnd(BAR_WIDTH, "·")}] ${String(Math.floor(100 * done)).padStart(3)}%  `;
  return `${share === null ? "" : bar}${plural(messages_written, "pulse")}  ${formatBytes(bytes_written)}  ${Math.round(rate)} Hz`;
}

export async function run(argv: string[]): Promise<number> {
  const flags = parseCommand(usage, argv);
  checkRange(flags);
  const writer = new Writer(await checkOptions(flags), createLog(flags.log_level));
  const now = moment();
  const later = (ms: number): Point => ({ moment: { steady: now.steady + ms, wall: now.wall + ms } });
  const open = flags.stop === undefined && !flags.pulses && !flags.duration;
  onTermination(() => {
    // Without an end of its own, an acquisition is complete up to the interrupt.
    // The stop is refused only if the acquisition has just ended anyway.
    if (open) writer.stop({ moment: moment() }).catch(() => {});
    else writer.shutDown("the recording was interrupted");
  });

  if (flags.stop !== undefined) await writer.stop({ pulseId: flags.stop });
  else if (flags.duration || (flags.last && open)) await writer.stop(later(flags.duration ?? 0));
  await writer.start(
    flags.start === undefined ? later(-(flags.last ?? 0)) : { pulseId: flags.start },
    undefined,
    flags.pulses,
  );
  const show = (line: string): unknown =>
    process.stderr.isTTY && process.stderr.write(`\r\x1b[K${line.slice(0, process.stderr.columns - 1)}`);
  while (!writer.over && writer.error === null) {
    const elapsedMs = performance.now() - now.steady;
    const statistics = statisticsOf(writer);
    show(progressLine(shareDone(flags, statistics, elapsedMs), statistics));
    await writer.changed.until(() => writer.over, TICK_MS);
  }
  show("");
  if (!writer.outcome) throw new UserError(writer.error ?? "nothing was recorded");
  const { rows, complete, reason, trouble } = writer.outcome;
  if (trouble) throw new UserError(trouble);
  console.log(
    printable(`${flags.output_file}: ${plural(rows, "pulse")}, ${complete ? "complete" : `INCOMPLETE: ${reason}`}`),
  );
  return complete || (rows > 0 && !flags.require_complete) ? 0 : 1;
}
