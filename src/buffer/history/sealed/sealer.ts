// Decides which ended segments are sealed, and has a thread do it, the newest first.
import { once } from "node:events";
import { Worker } from "node:worker_threads";
import { messageOf } from "../../../system/errors.js";
import type { Log } from "../../../system/log.js";
import { Signal } from "../../../system/signal.js";
import { HEADER_BYTES } from "../record.js";
import type { Segment } from "../segment.js";
import type { Answer, Job } from "./worker.js";

/** Fewer rows are read as quickly as they are. */
const MIN_ROWS = 128;
/** A segment stays as rows if its messages are this many times larger than their small frames, as a camera's are. */
const MOSTLY_LARGE = 16;
/** The thread, and its memory, go after this long without work. */
const IDLE_MS = 60_000;
const RETRY_MS = { first: 1000, most: 300_000 };

/** What the sealer needs of the history. */
export interface SealerHost {
  /** Sets room aside for a second copy of the segment. False if the segment has been deleted. */
  begin(segment: Segment): Promise<boolean>;
  /** Gives the room back. With a size, the sealed file is there, and takes the segment's place. */
  end(segment: Segment, size: number | null): Promise<void>;
}

async function isWorthSealing(segment: Segment): Promise<boolean> {
  const rows = segment.indexBytes / HEADER_BYTES;
  if (rows < MIN_ROWS) return false;
  return segment.size / rows < MOSTLY_LARGE * ((await segment.firstSmallBytes()) ?? 0);
}

export class Sealer {
  private readonly waiting: Segment[] = [];
  private readonly work = new Signal();
  private readonly running: Promise<void>;
  private worker: Worker | null = null;
  /** The one that is being sealed, unless it has been deleted meanwhile. */
  private current: Segment | undefined;
  private closing = false;

  constructor(
    private readonly folder: string,
    private readonly host: SealerHost,
    private readonly log: Log,
  ) {
    this.running = this.run();
  }

  offer(segment: Segment): void {
    this.waiting.push(segment);
    this.work.notify();
  }

  /** Call it for a segment that has been deleted. */
  forget(segment: object): void {
    if (this.current === segment) this.current = undefined;
    const index = this.waiting.indexOf(segment as Segment);
    if (index >= 0) this.waiting.splice(index, 1);
  }

  /** What is under way is given up. The next start takes it up again. */
  async close(): Promise<void> {
    this.closing = true;
    this.work.notify();
    await this.dismiss();
    await this.running;
  }

  private async run(): Promise<void> {
    for (let retryMs = RETRY_MS.first; !this.closing; ) {
      const segment = this.waiting.pop();
      this.current = segment;
      if (!segment) {
        await this.work.wait(this.worker ? IDLE_MS : undefined);
        if (this.waiting.length === 0) await this.dismiss();
        continue;
      }
      try {
        await this.seal(segment);
        retryMs = RETRY_MS.first;
      } catch (error) {
        if (this.closing || !this.current) continue;
        const cause = messageOf(error);
        this.log.warnSometimes(
          "history sealing",
          `A history segment stays as rows for now: ${cause}. Nothing is lost.`,
        );
        if (!segment.successor) this.waiting.unshift(segment);
        await this.work.until(() => this.closing, retryMs);
        retryMs = Math.min(RETRY_MS.most, 2 * retryMs);
      }
    }
  }

  private async seal(segment: Segment): Promise<void> {
    if (!(await isWorthSealing(segment))) return;
    let size: number | null = null;
    try {
      if ((await this.host.begin(segment)) && !this.closing) size = await this.ask(segment);
    } finally {
      await this.host.end(segment, size);
    }
  }

  private async ask({ seq, size, indexBytes, writtenAt }: Segment): Promise<number | null> {
    this.worker ??= this.hire();
    const { worker } = this;
    const done = new AbortController();
    worker.postMessage({ folder: this.folder, files: { seq, size, indexBytes, writtenAt } } satisfies Job);
    const [answer]: Answer[] = await Promise.race([
      once(worker, "message", done),
      once(worker, "exit", done).then(() => [{ error: "its thread has ended" }]),
    ]).finally(() => done.abort());
    if ("error" in answer) throw new Error(answer.error);
    return answer.size;
  }

  private hire(): Worker {
    const worker = new Worker(new URL("./worker.js", import.meta.url), {
      resourceLimits: { maxYoungGenerationSizeMb: 8 },
    });
    const gone = (): void => {
      if (this.worker === worker) this.worker = null;
    };
    return worker.on("error", gone).on("exit", gone);
  }

  private async dismiss(): Promise<void> {
    await this.worker?.terminate();
  }
}
