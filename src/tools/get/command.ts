// sf_bsread get: prints the values of some channels, without a file.
import { once } from "node:events";
import { Writable } from "node:stream";
import { Sources } from "../../feeds/sources.js";
import { isReversed, moment, type Point } from "../../request/range.js";
import { NOWHERE } from "../../sf-file/output-path.js";
import {
  argument,
  defaultsOf,
  onTermination,
  optional,
  parseCommand,
  text,
  toggle,
  usageError,
} from "../../system/command.js";
import { codeOf, messageOf, UserError } from "../../system/errors.js";
import { plural } from "../../system/format.js";
import { createLog } from "../../system/log.js";
import { printable, printableLines } from "../../system/printable.js";
import { wholeNumber } from "../../system/units.js";
import { BinTable, MAX_BINS } from "../../values/bins.js";
import { Columns } from "../../values/columns.js";
import { CSV, JSON_FORMAT } from "../../values/formats.js";
import { RowTable } from "../../values/table.js";
import { type Verdict, verdictOf } from "../../values/verdict.js";
import { warnOfFarEnds } from "../../writer/far-ends.js";
import { acquisitionArguments, acquisitionFlags, checkOptions } from "../../writer/options.js";
import { type RangeFlags, rangeFlags, rangeIn } from "../range-flags.js";
import { Reading } from "./reading.js";

const TOLD = { holes: 20, channels: 5 };

const { optional_channels, rate_multiplicator, pulse_id_step, cadence, array_name, header_values } = acquisitionFlags;
const { idle_timeout, replay_port, no_replay, log_level } = acquisitionFlags;

const usage = {
  name: "sf_bsread get",
  summary: "Prints the values of some channels as CSV. Without a range, it follows the stream until Ctrl-C.",
  example: "sf_bsread get tcp://localhost:8082 BPM:X BPM:Y --last 10min --bins 500",
  arguments: {
    stream_address: acquisitionArguments.stream_address,
    channel: { ...argument(text.array(), "a name, a glob, or a file of them"), repeated: true },
  },
  flags: {
    ...rangeFlags,
    start: { ...rangeFlags.start, help: `${rangeFlags.start.help}; alone, it also stops now` },
    bins: optional("n", wholeNumber(1, MAX_BINS), "give each channel's min, max, mean and count in n equal stretches"),
    json: toggle("print JSON, with the holes and the verdict"),
    require_complete: toggle("exit 1 if anything is missing"),
    optional_channels: { ...optional_channels, help: "channels whose holes are told, but do not count as missing" },
    rate_multiplicator: { ...rate_multiplicator, help: "take only the pulse ids that n divides" },
    pulse_id_step: { ...pulse_id_step, help: "take only the pulse ids start + k*n" },
    cadence,
    array_name,
    header_values,
    idle_timeout,
    replay_port,
    no_replay,
    log_level: { ...log_level, fallback: "WARNING" },
  },
};

/** A start alone reaches up to now, unless it lies ahead. */
function rangeOf(flags: RangeFlags): { start: Point; stop: Point | null } {
  const { start, stop } = rangeIn(flags)();
  const now = { moment: moment() };
  const upToNow = flags.start !== undefined && !flags.pulses && !isReversed(start, now);
  return { start, stop: stop ?? (upToNow ? now : null) };
}

/** A sender's text must not drive a terminal. */
const standardOutput = (): Writable =>
  new Writable({
    decodeStrings: false,
    highWaterMark: 2 ** 20,
    write: (piece: string, _, done) => process.stdout.write(process.stdout.isTTY ? printableLines(piece) : piece, done),
  });

function tellHoles({ holes, hole_count, complete, reason }: Verdict): void {
  const lines = holes.slice(0, TOLD.holes).map(({ first_pulse_id, last_pulse_id, count, channels, cause }) => {
    const names = channels && channels.slice(0, TOLD.channels).join(", ") + (channels[TOLD.channels] ? ", …" : "");
    const what = count === 0 ? "pulses may be" : plural(count, channels ? "value" : "pulse");
    return `hole from ${first_pulse_id} to ${last_pulse_id}: ${what} missing (${names ?? cause})`;
  });
  if (hole_count > lines.length) lines.push(`and ${plural(hole_count - lines.length, "more hole")}; see --json`);
  if (!complete) lines.push(`INCOMPLETE: ${reason}`);
  for (const line of lines) console.error(printable(line));
}

async function get(argv: string[]): Promise<number> {
  const flags = parseCommand(usage, argv);
  const { start, stop } = rangeOf(flags);
  if (flags.bins && !stop) throw usageError("--bins needs a range with a known end, as in --last 10min");
  const given = await checkOptions(
    {
      ...defaultsOf(acquisitionFlags),
      ...flags,
      output_file: NOWHERE,
      channels: flags.channel,
    },
    false,
  );
  const log = createLog(flags.log_level);
  const { sources, patterns } = await new Sources(given, log).resolve(start);
  const options = { ...given, patterns };

  const [columns, format, to] = [new Columns(options.patterns), flags.json ? JSON_FORMAT : CSV, standardOutput()];
  const live = !stop || ("moment" in stop && stop.moment.wall > Date.now());
  const table =
    flags.bins && stop ? new BinTable(columns, format, start, stop, flags.bins) : new RowTable(columns, format, live);
  const reading = new Reading({ sources, options, log, start, pulseLimit: flags.pulses }, { columns, table, to, live });
  const { acquisition } = reading;
  if (stop) acquisition.stopAt(stop);
  warnOfFarEnds(acquisition, log);
  onTermination(() => {
    const now = { moment: moment() };
    if (acquisition.stop || flags.pulses || isReversed(start, now)) acquisition.halt("it was interrupted");
    else acquisition.stopAt(now);
  });
  await reading.finished.finally(() => acquisition.abandon("its output has ended"));

  for (const piece of table.finish()) if (!to.write(piece)) await once(to, "drain");
  const verdict = verdictOf(reading.evidence(), options, table.leftOut, columns.undecodable);
  await once(to.end(format.tail({ ...table.facts, ...verdict, state: "ok" })), "finish");
  tellHoles(verdict);
  const nothing = verdict.pulses === 0 || acquisition.filter.unmatched.length === options.patterns.length;
  return verdict.complete || !(nothing || flags.require_complete) ? 0 : 1;
}

export async function run(argv: string[]): Promise<number> {
  try {
    return await get(argv);
  } catch (error) {
    // The reader has seen enough, as with `| head`.
    if (codeOf(error) === "EPIPE") return 0;
    const unwritable = (error as NodeJS.ErrnoException).syscall === "write";
    throw unwritable ? new UserError(`cannot write the values: ${messageOf(error)}`) : error;
  }
}
