// sf_bsread recover: finishes the file of a writer that was killed. All work is done on a copy, which replaces
// the file only once it has passed inspect's checks.
import {
  chownSync,
  closeSync,
  constants,
  copyFileSync,
  existsSync,
  fstatSync,
  openSync,
  realpathSync,
  renameSync,
  rmSync,
  statSync,
} from "node:fs";
import { dirname } from "node:path";
import { NOT_CLOSED } from "../account/words.js";
import { causeOf } from "../hdf5/library.js";
import { Shadow } from "../hdf5/shadow.js";
import { readPatterns } from "../request/channel-list.js";
import { fileFlags } from "../sf-file/flags.js";
import { masterPath } from "../sf-file/names.js";
import { withChannels } from "../sf-file/read/channels.js";
import { findPart } from "../sf-file/read/cover.js";
import { type Recorded, readRecorded, streamEndOf } from "../sf-file/read/recorded.js";
import { listOf } from "../sf-file/report.js";
import { SfFile } from "../sf-file/write/sf-file.js";
import { cutToCommitted } from "../sf-file/write/trim.js";
import { argument, parseCommand, text } from "../system/command.js";
import { UserError } from "../system/errors.js";
import { draftOf, syncFolder } from "../system/files.js";
import { lockAgainstWriters } from "../system/flock.js";
import { tryLock } from "../system/lock.js";
import { printable } from "../system/printable.js";
import { pulsesIn } from "./terminal.js";

const usage = {
  name: "sf_bsread recover",
  summary: "Compacts the file of a killed writer and completes its report. It needs room for a copy beside the file.",
  example: "sf_bsread recover run1.h5",
  arguments: { file: argument(text, "the file, or the master of its parts") },
  flags: { optional_channels: fileFlags.optional_channels },
};

/** Gives each stream that its writer never finished a report on its rows, and on what their ids show. */
function finishStreams(file: SfFile, { streams, parts }: Recorded): void {
  for (const [stream, { ids, accounts }] of streams.entries()) {
    const report = file.streams[stream];
    if (report.reason !== NOT_CLOSED) continue;
    if (!parts) cutToCommitted(file.file, stream, file.asked.layout);
    const end = streamEndOf(ids, accounts, report);
    // The writer kept these up to date, and the ids cannot show them.
    const { lost_messages, malformed_messages, interruptions, wild_pulse_ids } = report;
    file.finishStream(stream, {
      ...end,
      counts: { ...end.counts, lost_messages, malformed_messages, interruptions, wild_pulse_ids },
    });
  }
}

const warn = (_topic: string, text: string): void => console.error(printable(`sf_bsread: ${text}`));

async function finishCopy(found: Recorded, optional: string | undefined): Promise<Recorded> {
  const { path } = found;
  const copy = draftOf(path, "recovering");
  const original = openSync(path, "r");
  try {
    const unlocked = lockAgainstWriters(original, path);
    if (unlocked) warn("lock", unlocked);
    const before = fstatSync(original);
    rmSync(copy, { force: true });
    copyFileSync(path, copy, constants.COPYFILE_FICLONE | constants.COPYFILE_EXCL);
    const { uid, gid } = statSync(path);
    if (process.geteuid?.() === 0) chownSync(copy, uid, gid);
    const file = SfFile.open(copy, () => {});
    file.asked.optional_channels = optional ?? file.asked.optional_channels;
    finishStreams(file, found);
    file.state = "recovered";
    await file.close();
    if (file.trouble) throw new Error(file.trouble);
    const recovered = withChannels(readRecorded(copy));
    const [problem] = recovered.problems;
    if (problem) throw new Error(`${problem.where}: ${problem.message}`);
    const after = fstatSync(original);
    if (after.mtimeMs !== before.mtimeMs || after.size !== before.size)
      throw new Error("another program is changing it");
    renameSync(copy, path);
    syncFolder(dirname(path));
    return recovered;
  } catch (error) {
    rmSync(copy, { force: true });
    throw new UserError(`cannot recover ${path}, which is unchanged: ${causeOf(error)}`);
  } finally {
    closeSync(original);
  }
}

async function recover(found: Recorded, optional: string | undefined): Promise<Recorded> {
  const { path, parts } = found;
  if (found.report?.file.state !== "writing") {
    // A closed part may have been opened again, as for new parameters, when its writer ended.
    await Shadow.undoUnfinished(path).catch((error: unknown) => {
      throw new UserError(`cannot recover ${path}: ${causeOf(error)}`);
    });
    return found;
  }
  const problem = found.problems.find(({ check }) => check === "parts");
  if (problem) throw new UserError(`cannot recover ${path}: ${problem.where}: ${problem.message}`);
  for (const link of parts ?? []) await recover(readRecorded(findPart(found, link)), optional);
  return finishCopy(withChannels(readRecorded(path)), optional);
}

export async function run(argv: string[]): Promise<number> {
  const { file, optional_channels } = parseCommand(usage, argv);
  const optional = listOf(await readPatterns(optional_channels, "--optional_channels"));
  if (!existsSync(file)) throw new UserError(`cannot read ${file}: there is no such file`);
  const path = realpathSync(file);
  // A writer holds the lock of its master for all its parts.
  for (const name of new Set([path, masterPath(path)])) {
    if (!(await tryLock(`file ${name}`))) throw new UserError(`cannot recover ${file}: a writer has it open`);
  }
  const found = readRecorded(path);
  if (!found.report) throw new UserError(`cannot recover ${file}: it has no report, so sf-bsread did not write it`);
  const { report } = await recover(found, optional);
  const rows = pulsesIn(report?.streams ?? []);
  console.log(
    printable(
      found.report.file.state === "writing"
        ? `${file}: recovered, with ${rows}.`
        : `${file}: already ${found.report.file.state}, with ${rows}. Nothing was changed.`,
    ),
  );
  return 0;
}
