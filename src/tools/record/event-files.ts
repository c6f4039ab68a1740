// Writes a file for each event, several at once. Each is an ordinary acquisition.
import { dirname, join, parse } from "node:path";
import { Sources } from "../../feeds/sources.js";
import { type Moment, moment, type Point } from "../../request/range.js";
import { claimPath, createOutput, NOWHERE } from "../../sf-file/output-path.js";
import { sortParameters } from "../../sf-file/parameters.js";
import { FileQueue } from "../../sf-file/thread/queue.js";
import { usageError } from "../../system/command.js";
import { UserError } from "../../system/errors.js";
import { Signal } from "../../system/signal.js";
import { Acquisition } from "../../writer/acquisition/acquisition.js";
import { tellOutcome } from "../terminal.js";
import type { Setup } from "./setup.js";

/** Each open file costs memory and a connection. The others can wait, as their pulses lie in the buffer. */
const MOST = { open: 16, waiting: 1000 };
/** A stream that ends with the event must not keep its file open for ever. */
const IDLE_MS = 30_000;
const LOOK_MS = 250;
const PLACEHOLDER = /\{[^{}]*\}/g;

export interface Event {
  /** It counts from 1. */
  number: number;
  pulseId: number;
  start: Point;
  stop: Point;
  /** When the stop should reach the buffer. */
  due: Moment;
}

/** Ids that have started again, or stand still, never reach the stop. Such a stream ends with what has come by now. */
function endOverdue({ readers, setup }: Acquisition, { due, stop }: Event, halted: Set<unknown>): void {
  const lateMs = performance.now() - due.steady;
  if (!("pulseId" in stop) || lateMs < 0) return;
  for (const reader of readers) {
    const restarted = reader.bracket.epochs.length > 1;
    if (halted.has(reader) || !(restarted || lateMs > Math.max(IDLE_MS, setup.options.idle_timeout ?? 0))) continue;
    halted.add(reader);
    reader.halt(moment(), "the pulse ids did not reach the stop");
  }
}

/** It shows now, and not at the first event, that the files can be named and made. */
export async function checkTemplate(template: string, several: boolean): Promise<void> {
  const found: string[] = template.match(PLACEHOLDER) ?? [];
  const unknown = found.find((each) => each !== "{pulse_id}" && each !== "{n}");
  if (unknown) throw usageError(`the file's name may have {pulse_id} and {n}, but not ${unknown}`);
  if (template === NOWHERE) return;
  if (several && found.length === 0)
    throw usageError("each event needs a file of its own, so put {pulse_id} or {n} into the name, or give --count 1");
  const first =
    found.length > 0 ? join(dirname(`${template.slice(0, template.indexOf(found[0]))}x`), found[0]) : template;
  (await claimPath(first)).release();
}

export class EventFiles {
  /** The exit status so far. */
  status = 0;
  /** Rejects if writing fails for all files. */
  readonly failure: Promise<never>;
  private readonly sources: Sources;
  private readonly queue: FileQueue;
  private readonly waiting: Event[] = [];
  private readonly open = new Set<Acquisition>();
  private readonly paths = new Set<string>();
  private readonly changed = new Signal();
  private underWay = 0;
  private opening: Promise<unknown> = Promise.resolve();
  private haltCause: string | null = null;

  constructor(private readonly setup: Setup) {
    const { options, parameters, log } = setup;
    sortParameters(parameters, options.nexus);
    this.sources = new Sources(options, log);
    this.queue = new FileQueue(options.compression !== "none", options.flush_interval, log);
    this.failure = this.queue.failure.then((cause) => {
      throw new UserError(
        `cannot write: ${cause}. What was flushed stays readable; \`sf_bsread recover\` finishes a file`,
      );
    });
  }

  get unfinished(): number {
    return this.underWay + this.waiting.length;
  }

  add(event: Event): void {
    if (this.waiting.length < MOST.waiting) this.waiting.push(event);
    else this.lose(event, `${MOST.waiting} events are waiting already. --holdoff makes them fewer`);
    this.next();
  }

  async finished(): Promise<void> {
    while (this.unfinished > 0) await this.changed.wait();
  }

  /** Closes the open files with what they have. */
  halt(cause: string): void {
    this.haltCause = cause;
    for (const event of this.waiting.splice(0)) this.lose(event, cause);
    for (const acquisition of this.open) acquisition.halt(cause);
  }

  private next(): void {
    const event = this.underWay < MOST.open && this.waiting.shift();
    if (!event) return;
    this.underWay++;
    void this.write(event).then(() => {
      this.underWay--;
      this.next();
      this.changed.notify();
    });
  }

  private async write(event: Event): Promise<void> {
    const path = this.pathOf(event);
    // The sources are looked up for one acquisition at a time.
    const begun = this.opening.then(() => this.begin(event, path));
    this.opening = begun.catch(() => {});
    try {
      const { acquisition, release } = await begun;
      this.open.add(acquisition);
      if (this.haltCause) acquisition.halt(this.haltCause);
      const looking = setInterval(endOverdue, LOOK_MS, acquisition, event, new Set());
      const closed = await acquisition.finished.finally(() => clearInterval(looking));
      this.open.delete(acquisition);
      release?.();
      if (closed.trouble) throw new UserError(closed.trouble);
      this.status = Math.max(this.status, tellOutcome(path, closed, this.setup.requireComplete));
    } catch (error) {
      if (!(error instanceof UserError)) throw error;
      this.lose(event, error.message);
    }
  }

  private async begin(event: Event, path: string): Promise<{ acquisition: Acquisition; release?: () => void }> {
    const { options, log } = this.setup;
    const { sources, patterns } = await this.sources.resolve(event.start);
    const rolling = options.pulses_per_file !== undefined;
    const claim = path === NOWHERE ? null : await createOutput(path, rolling, options.overwrite, log);
    const parameters = { ...this.setup.parameters, "general/trigger_pulse_id": String(event.pulseId) };
    const acquisition = new Acquisition({
      sources,
      options: { ...options, patterns, idle_timeout: options.idle_timeout ?? IDLE_MS },
      log,
      output: claim && { path: claim.path, queue: this.queue },
      start: event.start,
      parameters: sortParameters(parameters, options.nexus),
    });
    acquisition.stopAt(event.stop);
    return { acquisition, release: claim?.release };
  }

  /** Two events can have one id, as when the source has no timing. The later then gets its number too. */
  private pathOf({ pulseId, number }: Event): string {
    const path = this.setup.options.output_file.replace(PLACEHOLDER, (each) =>
      String(each === "{n}" ? number : pulseId),
    );
    const taken = path !== NOWHERE && this.paths.has(path);
    this.paths.add(path);
    const { dir, name, ext } = parse(path);
    return taken ? join(dir, `${name}.event-${number}${ext}`) : path;
  }

  private lose({ pulseId }: Event, cause: string): void {
    this.status = 1;
    this.setup.log.error(`The event at pulse ${pulseId} is not saved: ${cause.replace(/\.$/, "")}.`);
  }
}
