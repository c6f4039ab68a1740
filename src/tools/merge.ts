// sf_bsread merge: one compact file for analysis, from a master and its parts, or from several files.
import { existsSync, rmSync } from "node:fs";
import { resolve } from "node:path";
import { causeOf, pathsRead } from "../hdf5/library.js";
import { readInput } from "../merge/inputs.js";
import { merge } from "../merge/merge.js";
import { readPatterns } from "../request/channel-list.js";
import { readRange } from "../request/range.js";
import { fileFlags } from "../sf-file/flags.js";
import { masterPath } from "../sf-file/names.js";
import { readNexus } from "../sf-file/nexus/template.js";
import { claimPath, publish } from "../sf-file/output-path.js";
import { parameterFlag } from "../sf-file/parameters.js";
import { withChannels } from "../sf-file/read/channels.js";
import { keepReadersOpen } from "../sf-file/read/readers.js";
import type { Recorded } from "../sf-file/read/recorded.js";
import { choice, logLevel, optional, parseCommand, several, text, toggle, usageError } from "../system/command.js";
import { UserError } from "../system/errors.js";
import { draftOf, identityOf, leadsTo } from "../system/files.js";
import { createLog } from "../system/log.js";
import { bar, showProgress, tellOutcome } from "./terminal.js";

const { channels, optional_channels, nexus, overwrite } = fileFlags;

const usage = {
  name: "sf_bsread merge",
  summary: "Makes one compact file for analysis. Rows come in the order of their pulse ids, each once.",
  example: "sf_bsread merge run1.h5 run2.h5 --output both.h5",
  arguments: { files: several("file", text, "masters, parts or single files, also the Python writer's") },
  flags: {
    output: optional("file", text, "the file to write (required)"),
    start: optional("id|time", text, "the first pulse id, or a time such as 14:30"),
    stop: optional("id|time", text, "the last pulse id, or a time"),
    channels,
    optional_channels,
    layout: choice(["compact", "broker"], "compact", "broker has the channels at the root too, and scalars as (N,)"),
    nexus,
    parameter: parameterFlag,
    require_complete: toggle("exit 1 if the file is incomplete"),
    overwrite,
    log_level: logLevel,
  },
};

const pathsOf = ({ path, scans }: Recorded): string[] => [path, ...scans.map((scanned) => scanned.path)];

/** A shell's run*.h5 names the parts beside their master. Of a file that is named twice, the first stays. */
function withoutRepeats(given: readonly Recorded[]): Recorded[] {
  return given.filter(({ path }, at) => {
    const identity = identityOf(path);
    const isIt = (other: string): boolean => leadsTo(other, identity);
    return !given.some((other, index) => (isIt(other.path) ? index < at : pathsOf(other).some(isIt)));
  });
}

export async function run(argv: string[]): Promise<number> {
  const flags = parseCommand(usage, argv);
  const { output } = flags;
  if (!output) throw usageError("name the file to write with --output");
  const log = createLog(flags.log_level);
  const range = (near?: number): ReturnType<typeof readRange> => readRange(flags, near);
  range();
  const beyondStreams: string[] = [];
  const choices = {
    layout: flags.layout,
    patterns: await readPatterns(flags.channels, "--channels", beyondStreams),
    optional: await readPatterns(flags.optional_channels, "--optional_channels"),
  };
  const template = flags.nexus ? await readNexus(flags.nexus) : null;
  keepReadersOpen();
  const inputs = withoutRepeats(flags.files.map(readInput)).map((input) => withChannels(input));
  // A request's PVs and detectors are channels in the DAQ's files.
  const names = new Set(
    inputs.flatMap(({ scans }) => scans.flatMap((scanned) => scanned.channels.map(({ name }) => name))),
  );
  choices.patterns.push(...beyondStreams.filter((name) => names.has(name)));
  const lacking = beyondStreams.filter((name) => !names.has(name));
  if (lacking.length > 0) log.warn(`No input has these PVs and detectors of --channels: ${lacking.join(", ")}.`);
  const paths = inputs.flatMap(pathsOf);
  const isRead = existsSync(output) && [...pathsRead].some((path) => leadsTo(path, identityOf(output)));
  if (isRead || paths.some((path) => resolve(masterPath(path)) === resolve(output))) {
    throw usageError(`--output ${output} is one of the inputs, their master, or a file that they link to`);
  }
  // What has the output's name stays as it is until the merge has succeeded.
  const claim = await claimPath(output);
  const path = draftOf(claim.path, "merging");
  const parameters = Object.fromEntries(flags.parameter);
  const warn = (topic: string, words: string): void => log.warnSometimes(topic, words);
  const progress = (share: number): void => showProgress(bar(share));
  try {
    rmSync(path, { force: true });
    const outcome = await merge({ inputs, path, ...choices, range, nexus: template, parameters, warn, progress });
    publish(path, claim, flags.overwrite, log);
    return tellOutcome(output, outcome, flags.require_complete);
  } catch (error) {
    for (const draft of [path, draftOf(path, "new")]) rmSync(draft, { force: true });
    throw error instanceof UserError ? error : new UserError(`cannot merge into ${output}: ${causeOf(error)}`);
  }
}
