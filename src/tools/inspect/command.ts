// sf_bsread inspect: shows at a glance whether a file is whole.
import { setTimeout as sleep } from "node:timers/promises";
import { readPatterns } from "../../request/channel-list.js";
import { isBeingWritten } from "../../sf-file/output-path.js";
import { COUNTS, type FileReport, listOf } from "../../sf-file/report.js";
import { parseCommand, several, text, toggle } from "../../system/command.js";
import { UserError } from "../../system/errors.js";
import { formatBytes, plural } from "../../system/format.js";
import { printable } from "../../system/printable.js";
import { localIso } from "../../system/times.js";
import { jsonText, table } from "../terminal.js";
import type { StreamSummary } from "./stream-summary.js";
import { type ChannelSummary, type Summary, summarize } from "./summary.js";

const usage = {
  name: "sf_bsread inspect",
  summary: "Sums up SwissFEL files. Exits 1 if any is incomplete, inconsistent or unreadable.",
  example: "sf_bsread inspect run1.h5",
  arguments: { files: several("file", text, "files or masters: ours, the Python writer's, or those of today's DAQ") },
  flags: {
    json: toggle("print everything as JSON"),
    all: toggle("list every channel, however many there are"),
    optional_channels: several("list", text, "judge as if these channels, and no others, had been optional"),
  },
};

type Inspected = Summary & { being_written: boolean };

const LIVE_ATTEMPTS = 10;
const SHOWN_LINES = 10;
const SHOWN_PROBLEMS = 20;
/** A longer table shows no more than this many channels with holes, and `SHOWN_LINES` of each other kind. */
const SHOWN_CHANNELS = 40;

function verdict({ complete, reason, report, problems, being_written }: Inspected): string {
  if (being_written) return "none yet: it is being written, and this is its last flush";
  if (problems.length > 0 && report?.complete) return "INCONSISTENT";
  if (complete === false) return `INCOMPLETE: ${reason}`;
  if (problems.length > 0) return "INCONSISTENT";
  return complete ? "complete" : "consistent; it has no report, so whether it is complete is unknown";
}

/** A file that was merged from other programs' files was not asked for any range. */
function askedRows(report: FileReport | null): string[][] {
  const end = (id?: number, time?: number): string | undefined =>
    id?.toString() ?? (time === undefined ? undefined : localIso(time * 1000));
  const start = end(report?.start_pulse_id, report?.start_timestamp);
  const stop = end(report?.stop_pulse_id, report?.stop_timestamp);
  return start || stop ? [["asked", `${start ?? "open"} to ${stop ?? "open"}`]] : [];
}

function streamRows(
  { rows, first_pulse_id, last_pulse_id, step, gaps, holes, cadences, gap_count, report }: StreamSummary,
  label: string,
): string[][] {
  const range = rows > 0 ? `, ${first_pulse_id} to ${last_pulse_id}, step ${step}` : "";
  const listed = holes
    .slice(0, SHOWN_LINES)
    .map(({ first_pulse_id: first, last_pulse_id: last, missing_pulses, cause }, at) => {
      const count = missing_pulses > 0 ? `${missing_pulses} missing` : "perhaps some missing";
      return ["", `${first} to ${last} (${cause}), ${count} after ${gaps[at].after}`];
    });
  const paces = cadences
    .slice(0, SHOWN_LINES)
    .map((each) => `${each.text} from ${each.first_pulse_id} to ${each.last_pulse_id}`);
  const counts = COUNTS.filter((name) => report?.[name] && name !== "gaps").map((name) => `${name} ${report?.[name]}`);
  return [
    [
      label,
      `${plural(rows, "pulse")}${range}${report?.address ? `, from ${report.address} by ${report.transport}` : ""}`,
    ],
    ...paces.map((text, at) => [at === 0 ? "  cadence" : "", text]),
    [
      "  holes",
      gap_count === 0 ? "none" : `${gap_count}${gap_count > SHOWN_LINES ? `, the first ${SHOWN_LINES}` : ""}:`,
    ],
    ...listed,
    ...(counts.length > 0 ? [["  counts", counts.join(", ")]] : []),
  ];
}

function channelRow(channel: ChannelSummary, severalStreams: boolean): string[] {
  const { name, stream, type, shape, shape_changes, share_present, picture } = channel;
  const changes = shape_changes > 0 ? ` (${plural(shape_changes, "change")})` : "";
  // Rounded down, so that 100% means all.
  const share = `${Math.floor(1000 * share_present) / 10}%`.padStart(7);
  return [
    severalStreams ? `${name} [${stream}]` : name,
    type ?? "-",
    `${shape?.join("×") || "-"}${changes}`,
    share,
    picture,
  ];
}

function dropoutLine({ name, holes, missing_values, optional }: ChannelSummary): string {
  const listed = holes.slice(0, 3).map((hole) => `${hole.first_pulse_id} to ${hole.last_pulse_id}`);
  const lacks = missing_values > 0 ? `lacks ${plural(missing_values, "value")}` : "may lack values";
  return printable(
    `${name}${optional ? " (optional)" : ""} ${lacks}: ${listed.join(", ")}${holes.length > 3 ? ", …" : ""}`,
  );
}

/** Those with holes come first, then those that lack values at some rows, then those that have all. */
function channelTable({ channels, streams }: Summary, all: boolean): string[] {
  const several = streams.length > 1;
  const kindOf = ({ holes, optional, values, stream, shape_changes, repeated_pulse_ids }: ChannelSummary): number =>
    holes.length > 0
      ? Number(optional)
      : values === 0
        ? 2
        : values < streams[stream].rows || shape_changes + repeated_pulse_ids > 0
          ? 3
          : 4;
  const kinds = [
    "with holes",
    "with holes, but optional",
    "without any value",
    "with gaps or changes",
    "with a value in every row",
  ];
  const folded: string[] = [];
  const shown = kinds.flatMap((words, kind) => {
    const own = channels.filter((channel) => kindOf(channel) === kind);
    const most = all || channels.length <= SHOWN_CHANNELS ? own.length : kind === 0 ? SHOWN_CHANNELS : SHOWN_LINES;
    if (own.length > most) folded.push(`${plural(own.length - most, "more channel")} ${words}`);
    return own.slice(0, most);
  });
  const heading = [several ? "channel [stream]" : "channel", "type", "shape", "present", "first to last pulse"];
  const lines = table([heading, ...shown.map((channel) => channelRow(channel, several))]);
  const repeats = shown.flatMap(({ name, repeated_pulse_ids: count }) =>
    count > 0 ? printable(`${name} has ${plural(count, "repeated pulse id")}`) : [],
  );
  const dropouts = shown.filter(({ holes }) => holes.length > 0).map(dropoutLine);
  return [
    ...lines,
    ...(folded.length > 0 ? [`Not shown: ${folded.join("; ")}. --all lists them.`] : []),
    ...dropouts,
    ...repeats,
  ];
}

function refusalLines({ channels }: Summary, all: boolean): string[] {
  const lines = channels.flatMap(({ name, refusal }) =>
    refusal ? printable(`merge will refuse ${name}: ${refusal}`) : [],
  );
  if (all || lines.length <= SHOWN_LINES) return lines;
  return [...lines.slice(0, SHOWN_LINES), `The same goes for ${plural(lines.length - SHOWN_LINES, "more channel")}.`];
}

function render(summary: Inspected, all: boolean): string {
  const { report, parts, streams, problems } = summary;
  const several = streams.length > 1;
  const facts = [
    ["file", `${summary.file}, ${formatBytes(summary.bytes)}${parts ? ` in ${plural(parts.length, "part")}` : ""}`],
    ["verdict", verdict(summary)],
    ...askedRows(report),
    ...(report?.remark ? [["remark", report.remark]] : []),
    ...streams.flatMap((stream, index) => streamRows(stream, several ? `stream ${index}` : "written")),
    ...Object.entries(summary.parameters),
  ];
  const found = problems
    .slice(0, SHOWN_PROBLEMS)
    .map(({ where, message }) => printable(`problem: ${where}: ${message}`));
  if (problems.length > SHOWN_PROBLEMS)
    found.push(`${problems.length - SHOWN_PROBLEMS} more problems; --json lists all.`);
  const blocks = [table(facts), channelTable(summary, all), refusalLines(summary, all), found];
  return blocks
    .filter(({ length }) => length > 0)
    .map((lines) => lines.join("\n"))
    .join("\n\n");
}

/** A file that is being written may be caught in the middle of a flush, so it is read again if that fails. */
async function inspect(path: string, optional: string | undefined): Promise<Inspected> {
  const live = await isBeingWritten(path);
  for (let attempt = 1; ; attempt++) {
    try {
      const summary = summarize(path, optional);
      const being_written = live && summary.report?.state === "writing";
      const problems = summary.problems.filter(({ check }) => !being_written || check !== "closed");
      return { ...summary, problems, being_written };
    } catch (error) {
      if (!live || attempt === LIVE_ATTEMPTS) throw error;
      await sleep(50);
    }
  }
}

export async function run(argv: string[]): Promise<number> {
  const { files, json, all, optional_channels } = parseCommand(usage, argv);
  const optional = listOf(await readPatterns(optional_channels, "--optional_channels"));
  const results: (Inspected | { file: string; error: string })[] = [];
  for (const file of files) {
    try {
      const summary = await inspect(file, optional);
      if (!json) console.log(`${results.length > 0 ? "\n" : ""}${render(summary, all)}`);
      results.push(summary);
    } catch (error) {
      if (!(error instanceof UserError) || files.length === 1) throw error;
      console.error(`sf_bsread: ${printable(error.message)}`);
      results.push({ file, error: error.message });
    }
  }
  if (json) console.log(jsonText(files.length === 1 ? results[0] : results));
  return results.every((result) => "problems" in result && result.complete !== false && result.problems.length === 0)
    ? 0
    : 1;
}
