// sf_bsread recover: finishes the file of a writer that was killed. All work is done on a copy, which replaces
// the file only once it has passed inspect's checks.
import { chownSync, constants, copyFileSync, existsSync, realpathSync, renameSync, rmSync, statSync } from "node:fs";
import { basename, dirname, join } from "node:path";
import { causeOf } from "../hdf5/library.js";
import { readStreamIds } from "../sf-file/read.js";
import { combine, NOT_CLOSED, type StreamReport } from "../sf-file/report.js";
import { SfFile } from "../sf-file/sf-file.js";
import { argument, parseCommand, text } from "../system/command.js";
import { printable, UserError } from "../system/errors.js";
import { syncFolder } from "../system/files.js";
import { tryLock } from "../system/lock.js";
import { plural } from "../system/units.js";
import { Ledger } from "../writer/ledger.js";
import { type Summary, summarize } from "./inspect/summary.js";

const usage = {
  name: "sf_bsread recover",
  summary: "Compacts the file of a killed writer and completes its report. It needs room for a copy beside the file.",
  example: "sf_bsread recover run1.h5",
  arguments: { file: argument(text, "the file, or the master of its parts") },
  flags: {},
};

/** Cuts each stream that the writer had not finished to its committed rows. */
function finishStreams(file: SfFile): void {
  for (const [stream, report] of file.streams.entries()) {
    if (report.reason !== NOT_CLOSED) continue;
    const ledger = new Ledger();
    for (const id of readStreamIds(file.file, stream)) ledger.addRow(id);
    const { rows } = ledger;
    const { counts, first, last, highest } = ledger.summarize(0, rows, {
      start: null,
      stop: null,
      streamStep: report.step,
      rowStep: report.step,
    });
    const { gaps, missing_pulses } = counts;
    file.finishStream(
      stream,
      { ...report, rows, first_pulse_id: first, last_pulse_id: last, gaps, missing_pulses },
      { rows, highest },
    );
  }
}

/** A master's counts were kept up to date. Its rows are its parts'. */
function finishMaster(master: SfFile, parts: readonly Summary[]): void {
  master.streams = master.streams.map((report, stream) => {
    const { rows, first_pulse_id, last_pulse_id } = combine(
      parts.map(({ streams }) => streams[stream].report as StreamReport),
    );
    return { ...report, rows, first_pulse_id, last_pulse_id };
  });
}

async function finishCopy(path: string, finish: (file: SfFile) => void): Promise<Summary> {
  const copy = join(dirname(path), `.${basename(path).slice(-200)}.recovering`);
  try {
    rmSync(copy, { force: true });
    copyFileSync(path, copy, constants.COPYFILE_FICLONE | constants.COPYFILE_EXCL);
    const { uid, gid } = statSync(path);
    if (process.geteuid?.() === 0) chownSync(copy, uid, gid);
    const file = SfFile.open(copy);
    finish(file);
    file.state = "recovered";
    await file.close();
    const summary = summarize(copy);
    const [problem] = summary.problems;
    if (problem) throw new Error(`${problem.where}: ${problem.message}`);
    renameSync(copy, path);
    syncFolder(dirname(path));
    return summary;
  } catch (error) {
    rmSync(copy, { force: true });
    throw new UserError(`cannot recover ${path}, which is unchanged: ${causeOf(error)}`);
  }
}

async function recover(path: string, found = summarize(path)): Promise<Summary> {
  if (found.report?.state !== "writing") return found;
  if (!found.parts) return finishCopy(path, finishStreams);
  const parts: Summary[] = [];
  for (const name of found.parts) parts.push(await recover(join(dirname(path), name)));
  return finishCopy(path, (master) => finishMaster(master, parts));
}

export async function run(argv: string[]): Promise<number> {
  const { file } = parseCommand(usage, argv);
  if (!existsSync(file)) throw new UserError(`cannot read ${file}: there is no such file`);
  const path = realpathSync(file);
  // A writer holds the lock of its master for all its parts.
  for (const name of new Set([path, path.replace(/\.part\d{5,}(?=(\.[^./]*)?$)/, "")])) {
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
