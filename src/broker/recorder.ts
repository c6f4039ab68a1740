// Writes one file of a step by an ordinary acquisition. It grows under a hidden name, and gets its own once it is closed.
import { randomBytes } from "node:crypto";
import { existsSync } from "node:fs";
import { rename, rm, writeFile } from "node:fs/promises";
import { basename, dirname, join } from "node:path";
import type { Resolved, Sources } from "../feeds/sources.js";
import { literally } from "../request/globs.js";
import { createOutput } from "../sf-file/output-path.js";
import { sortParameters } from "../sf-file/parameters.js";
import type { Outcome } from "../sf-file/report.js";
import { messageOf } from "../system/errors.js";
import { draftOf, syncFolderLater } from "../system/files.js";
import type { Log } from "../system/log.js";
import { printable } from "../system/printable.js";
import { Acquisition } from "../writer/acquisition/acquisition.js";
import { warnOfFarEnds } from "../writer/far-ends.js";
import type { AcquisitionOptions } from "../writer/options.js";
import { openFileLog } from "./file-log.js";
import type { Order } from "./pgroup.js";
import { watchProgress } from "./progress.js";
import { LISTS, storedRange } from "./request.js";
import { Search } from "./search.js";
import { describeStep, type FileVerdict, type StepFile } from "./step.js";
import { namesIn } from "./store.js";
import { Workers } from "./workers.js";

const draftFor = (path: string): string => draftOf(path, "writing");

/** This much of the disk is held while a file is written, so that there is room to tell that it has filled up. */
const RESERVE_BYTES = 64 * 1024;

/** What killed brokers had written of a file. */
async function earlierDrafts(path: string): Promise<string[]> {
  const names = await namesIn(dirname(path));
  return names.filter((name) => name.startsWith(`.${basename(path)}.moved-`)).map((name) => join(dirname(path), name));
}

/** For a file that had got its name when a broker was killed, before its verdict was stored. */
async function outcomeIn(path: string): Promise<Outcome> {
  const [{ withReader }, { readReport }] = await Promise.all([
    import("../sf-file/read/readers.js"),
    import("../sf-file/read/structure.js"),
  ]);
  const report = withReader(path, readReport);
  if (!report) throw new Error("another program has made a file of that name");
  return report.file;
}

async function withReserve<T>(path: string, write: () => Promise<T>): Promise<T> {
  const reserve = draftOf(path, "reserve");
  const free = (): Promise<void> => rm(reserve, { force: true }).catch(() => {});
  await free();
  await writeFile(reserve, randomBytes(RESERVE_BYTES), { flag: "wx" }).catch(() => {});
  return write().finally(free);
}

export class Recorder {
  private readonly workers: Workers;

  constructor(
    private readonly sources: Sources,
    private readonly options: AcquisitionOptions & { idle_timeout: number },
    private readonly log: Log,
  ) {
    this.workers = new Workers(options, log);
  }

  /** Never rejects. A failure is told in the verdict, in the file's log, and in `<file>.err`. */
  async record(order: Order, file: StepFile, logPath: string): Promise<FileVerdict> {
    const { path, kind } = file;
    const { log, written } = openFileLog(logPath, `${describeStep(order.step)} ${kind}`, this.log);
    for (const what of order.step.not_recorded) log.warn(`Not recorded: ${what}.`);
    try {
      const { complete, reason, rows } = await withReserve(path, () =>
        existsSync(path) ? outcomeIn(path) : this.write(order, file, log),
      );
      await this.tidyUp(path, complete === 1, log).catch((error: unknown) => log.warn(`${messageOf(error)}.`));
      return { state: "closed", complete: complete === 1, reason, rows };
    } catch (error) {
      const reason = `the file was not written: ${messageOf(error).replace(/\.$/, "")}`;
      const rest = existsSync(draftFor(path)) ? ` \`sf_bsread recover\` may save some of ${draftFor(path)}.` : "";
      const text = `${path}: ${reason}.${rest}`;
      log.error(text);
      await writeFile(`${path}.err`, `${printable(text)}\n`).catch((cause: unknown) =>
        log.error(`Cannot write ${path}.err: ${messageOf(cause)}.`),
      );
      return { state: "failed", complete: false, reason, rows: 0 };
    } finally {
      await written();
    }
  }

  /** What can be had is written at once, as the rings do not wait. If a stream comes back, the file is begun again. */
  private async write(order: Order, file: StepFile, log: Log): Promise<Outcome> {
    const { path, kind } = file;
    const [first, last] = storedRange(order.request);
    const patterns = [...new Set(order.request[LISTS[kind]])].map(literally);
    log.info(`Writing ${path} from pulse ${first} to pulse ${last}.`);
    const search = new Search(this.sources, { pulseId: first }, patterns, this.options.idle_timeout);
    for (let found = await search.first(log); ; ) {
      const over = new AbortController();
      try {
        const better = search.better(found, over.signal);
        const outcome = await this.writeDraft(order, path, found, better, log);
        const next = outcome.complete === 1 ? null : await better;
        if (!next) {
          if (existsSync(path)) throw new Error("another program has made a file of that name");
          await rename(draftFor(path), path);
          await syncFolderLater(dirname(path));
          return outcome;
        }
        log.info("A stream that was down has answered, so the file is written again.");
        found = next;
      } finally {
        over.abort();
      }
    }
  }

  private async writeDraft(
    { step, request }: Order,
    path: string,
    { sources, patterns }: Resolved,
    better: Promise<Resolved | null>,
    log: Log,
  ): Promise<Outcome> {
    const [first, last] = storedRange(request);
    const start = { pulseId: first };
    const { options } = this;
    const general = {
      "general/created": step.request_time,
      "general/user": step.pgroup,
      "general/process": "sf_bsread broker",
      "general/instrument": request.beamline,
    };
    const parameters = sortParameters({ ...request, ...general }, options.nexus);
    const claim = await createOutput(draftFor(path), false, false, log);
    const queue = this.workers.take();
    const acquisition = new Acquisition({
      sources,
      options: { ...options, patterns },
      log,
      output: { path: claim.path, finalPath: path, queue },
      start,
      parameters,
    });
    acquisition.stopAt({ pulseId: last });
    warnOfFarEnds(acquisition, log);
    const progress = watchProgress(acquisition, queue, first, options.idle_timeout);
    const closing = Promise.race([acquisition.finished, queue.failure, progress.stalled]).catch(messageOf);
    const news = await Promise.race([closing.then(() => null), better]);
    if (news) acquisition.abandon("it was begun again with a stream that had been down");
    const closed = await closing;
    progress.end();
    if (typeof closed === "string") acquisition.abandon(closed);
    this.workers.giveBack(queue, typeof closed !== "string");
    claim.release();
    if (typeof closed === "string") throw new Error(closed);
    if (closed.trouble) throw new Error(closed.trouble);
    return closed.outcome;
  }

  /** An earlier attempt may have pulses that the buffers have lost since, so it goes only if nothing is missing. */
  private async tidyUp(path: string, complete: boolean, log: Log): Promise<void> {
    await rm(`${path}.err`, { force: true });
    for (const draft of await earlierDrafts(path)) {
      if (complete) await rm(draft);
      else log.warn(`An earlier attempt may have more of the pulses. \`sf_bsread recover\` finishes it: ${draft}`);
    }
  }
}
