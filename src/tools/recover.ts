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
import { dirname, join } from "node:path";
import { causeOf } from "../hdf5/library.js";
import { Shadow } from "../hdf5/shadow.js";
import { masterPath } from "../sf-file/names.js";
import { findingsIn, joined, withReader } from "../sf-file/read/scan.js";
import { readStreamIds } from "../sf-file/read/structure.js";
import { NOT_CLOSED } from "../sf-file/report.js";
import { SfFile } from "../sf-file/write/sf-file.js";
import { cutToCommitted } from "../sf-file/write/trim.js";
import { argument, parseCommand, text } from "../system/command.js";
import { UserError } from "../system/errors.js";
import { draftOf, syncFolder } from "../system/files.js";
import { lockAgainstWriters } from "../system/flock.js";
import { plural } from "../system/format.js";
import { tryLock } from "../system/lock.js";
import { printable } from "../system/printable.js";
import { type Summary, summarize } from "./inspect/summary.js";

const usage = {
  name: "sf_bsread recover",
  summary: "Compacts the file of a killed writer and completes its report. It needs room for a copy beside the file.",
  example: "sf_bsread recover run1.h5",
  arguments: { file: argument(text, "the file, or the master of its parts") },
  flags: {},
};

/** Gives a stream that its writer never finished a report on its rows, and what their ids show. */
function settle(file: SfFile, stream: number, ids: Float64Array): void {
  const { holes, cadences } = findingsIn(ids, file.report);
  const report = {
    ...file.streams[stream],
    rows: ids.length,
    first_pulse_id: ids[0] ?? -1,
    last_pulse_id: ids.at(-1) ?? -1,
    gaps: holes.length,
    missing_pulses: holes.reduce((sum, { count }) => sum + count, 0),
  };
  file.finishStream(stream, { report, holes, cadences, takenBack: [] });
}

const unfinished = (file: SfFile): number[] =>
  [...file.streams.keys()].filter((stream) => file.streams[stream].reason === NOT_CLOSED);

function finishStreams(file: SfFile): void {
  for (const stream of unfinished(file)) {
    cutToCommitted(file.file, stream, file.report.layout);
    settle(file, stream, readStreamIds(file.file, stream));
  }
}

/** A master's counts were kept up to date. Its rows are its parts'. */
function finishMaster(master: SfFile, parts: readonly string[]): void {
  for (const stream of unfinished(master)) {
    settle(master, stream, joined(parts.map((part) => withReader(part, (file) => readStreamIds(file, stream)))));
  }
}

const warn = (_topic: string, text: string): void => console.error(printable(`sf_bsread: ${text}`));

async function finishCopy(path: string, finish: (file: SfFile) => void): Promise<Summary> {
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
    finish(file);
    file.state = "recovered";
    await file.close();
    if (file.trouble) throw new Error(file.trouble);
    const summary = summarize(copy);
    const [problem] = summary.problems;
    if (problem) throw new Error(`${problem.where}: ${problem.message}`);
    const after = fstatSync(original);
    if (after.mtimeMs !== before.mtimeMs || after.size !== before.size)
      throw new Error("another program is changing it");
    renameSync(copy, path);
    syncFolder(dirname(path));
    return summary;
  } catch (error) {
    rmSync(copy, { force: true });
    throw new UserError(`cannot recover ${path}, which is unchanged: ${causeOf(error)}`);
  } finally {
    closeSync(original);
  }
}

async function recover(path: string, found = summarize(path)): Promise<Summary> {
  if (found.report?.state !== "writing") {
    // A closed part may have been opened again, as for new parameters, when its writer ended.
    await Shadow.undoUnfinished(path).catch((error: unknown) => {
      throw new UserError(`cannot recover ${path}: ${causeOf(error)}`);
    });
    return found;
  }
  if (!found.parts) return finishCopy(path, finishStreams);
  const parts = found.parts.map((name) => join(dirname(path), name));
  for (const part of parts) await recover(part);
  return finishCopy(path, (master) => finishMaster(master, parts));
}

export async function run(argv: string[]): Promise<number> {
  const { file } = parseCommand(usage, argv);
  if (!existsSync(file)) throw new UserError(`cannot read ${file}: there is no such file`);
  const path = realpathSync(file);
  // A writer holds the lock of its master for all its parts.
  for (const name of new Set([path, masterPath(path)])) {
    if (!(await tryLock(`file ${name}`))) throw new UserError(`cannot recover ${file}: a writer has it open`);
  }
  const found = summarize(path);
  if (!found.report) throw new UserError(`cannot recover ${file}: it has no report, so sf-bsread did not write it`);
  const { report } = await recover(path, found);
  const rows = plural(report?.rows ?? 0, "pulse");
  console.log(
    printable(
      found.report.state === "writing"
        ? `${file}: recovered, with ${rows}.`
        : `${file}: already ${found.report.state}, with ${rows}. Nothing was changed.`,
    ),
  );
  return 0;
}
