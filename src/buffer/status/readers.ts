// The buffer's readers, and the recent recordings that have ended. A recording outlives its connections: a writer may
// resume on another, and tells its verdict only after the last.
import * as z from "zod";
import { NO_FILE, recordingSchema, type Task } from "../../transport/replay-protocol.js";
import type { Backlog } from "../backlog.js";
import type { ReaderState } from "../entry.js";

/** Each kind is kept apart, so that a long scan does not push a failure off the list. */
const KEPT = { well: 10, badly: 20 };
/** A writer says something each second. */
const SILENT_MS = 3000;

/** The number of each PUSH client. They cannot be told apart, nor resume. */
const PUSH_CLIENT = 0;

const count = z.int();
export const readerSchema = z.object({
  name: z.string(),
  number: count.describe("It stays the same when the reader resumes. A PUSH client has 0."),
  file: z.string().optional(),
  range: z.string().optional(),
  state: z
    .enum(["waiting", "reading", "closing", "complete", "incomplete", "silent", "unknown"])
    .describe("A silent one is killed, frozen or cut off. One that is unknown has left and told no verdict."),
  heard: z.number().nullable().describe("When it last said something, in milliseconds since the epoch."),
  pulse_id: z.number().nullable().describe("The last that it was sent."),
  lag_messages: count.nullable(),
  lag_seconds: z.number().nullable(),
  lost_messages: count.describe("Those that were gone before it was sent them."),
  began_late: z.boolean().describe("Whether its start was gone when it asked."),
  written: recordingSchema.omit({ id: true }).nullable().describe("What it says of its file, if it says anything."),
});
export type ReaderView = z.output<typeof readerSchema>;

interface Known {
  number: number;
  /** Its latest connection, and how that has ended. */
  link: ReaderState;
  left: "bye" | "silence" | null;
  /** What its earlier connections lost, and what it had yet to be told of when the last one ended. */
  lostEarlier: number;
  lostAtEnd: number;
  beganLate: boolean;
}

const newcomer = (number: number, link: ReaderState): Known => ({
  number,
  link,
  left: null,
  lostEarlier: 0,
  lostAtEnd: 0,
  beganLate: false,
});

/** Such as `sf_bsread get`, whose user sees for themselves how it ends. */
const isFileless = ({ task }: ReaderState): boolean => task?.file === NO_FILE;

export const secondsBetween = (from?: number, to?: number): number =>
  from === undefined || to === undefined ? 0 : Math.round(to - from) / 1000;

function stateOf({ link: { task, cursor, heardAt }, left }: Known): ReaderView["state"] {
  const reason = task?.recording?.reason;
  if (typeof reason === "string") return reason ? "incomplete" : "complete";
  if (left === "bye" && !task?.recording) return "unknown";
  if (left === "silence" || (heardAt !== undefined && performance.now() - heardAt > SILENT_MS)) return "silent";
  return left ? "closing" : cursor === null ? "waiting" : "reading";
}

export class Readers {
  /** Those that have left are in the order in which they did. */
  private known: Known[] = [];
  private numbered = 0;

  constructor(
    private readonly messages: Backlog,
    private readonly pushClients: () => ReaderState[],
  ) {}

  get connected(): ReaderView[] {
    const pushed = this.pushClients().map((link) => newcomer(PUSH_CLIENT, link));
    return [...this.known.filter(({ left }) => !left), ...pushed].map((each) => this.viewOf(each));
  }

  /** Those of the connected writers that may have a file. */
  get recording(): ReaderView[] {
    return this.known.filter(({ left, link }) => !left && !isFileless(link)).map((each) => this.viewOf(each));
  }

  /** The newest first. */
  get past(): ReaderView[] {
    return this.known.flatMap((each) => (each.left ? this.viewOf(each) : [])).reverse();
  }

  join(link: ReaderState): void {
    this.known.push(newcomer(++this.numbered, link));
  }

  /** Call it when a reader asks for its range. One of 0.2.0 or earlier gives no id, and is known by its process and its file. */
  seek(link: ReaderState, resumes: boolean): void {
    const id = link.task?.recording?.id;
    const isSame = ({ name, task, cursor }: ReaderState): boolean =>
      id
        ? task?.recording?.id === id
        : resumes && cursor !== null && name === link.name && task?.file === link.task?.file;
    const earlier = this.known.findLast((each) => each.link !== link && isSame(each.link));
    if (!earlier) return;
    this.known = this.known.filter((each) => each.link !== link);
    earlier.lostEarlier += earlier.link.lost;
    earlier.beganLate ||= Boolean(earlier.link.beganLate);
    link.pulseId = earlier.link.pulseId;
    Object.assign(earlier, { link, left: null });
  }

  /** What a writer tells after its reading. */
  hear(task: Task): void {
    const id = task.recording?.id;
    const known = id && this.known.find(({ link }) => link.task?.recording?.id === id);
    if (known) Object.assign(known.link, { task, heardAt: performance.now() });
  }

  /** Without `remember`, or without a file, it is forgotten at once. */
  leave(link: ReaderState, how: NonNullable<Known["left"]>, remember: boolean): void {
    const known = this.known.find((each) => each.link === link);
    if (!known) return;
    this.known = this.known.filter((each) => each !== known);
    // One that says goodbye has all that it wanted.
    if (remember && !isFileless(link))
      this.known.push({ ...known, left: how, lostAtEnd: how === "bye" ? 0 : this.overtaken(link) });
    const kept = { ...KEPT };
    const stays = (each: Known): boolean => {
      const { state, lost_messages, began_late } = this.viewOf(each);
      const well = state === "complete" || (state === "unknown" && lost_messages === 0 && !began_late);
      return state === "closing" || kept[well ? "well" : "badly"]-- > 0;
    };
    this.known = this.known
      .toReversed()
      .filter((each) => !each.left || stays(each))
      .reverse();
  }

  /** The messages that are gone from before its next. Seqs leap between boots, so those of earlier ones do not count. */
  private overtaken({ cursor }: ReaderState): number {
    const { oldest, end } = this.messages;
    return cursor === null ? 0 : Math.max(0, oldest - Math.max(cursor, end.boot));
  }

  private viewOf(known: Known): ReaderView {
    const { end, ring, clock } = this.messages;
    const { link, left } = known;
    const { recording, file, range } = link.task ?? {};
    const { id: _, ...written } = recording ?? {};
    const cursor = left ? null : link.cursor;
    return {
      name: link.name,
      number: known.number,
      file: isFileless(link) ? undefined : file,
      range,
      state: stateOf(known),
      heard: link.heardAt === undefined ? null : clock.wallAt(clock.timeAt(link.heardAt)),
      pulse_id: link.pulseId,
      // A reader in an earlier boot is at least this far behind.
      lag_messages: cursor === null ? null : end.seq - Math.max(cursor, end.boot),
      lag_seconds: cursor === null ? null : secondsBetween(ring.from(cursor)?.arrival, ring.newest?.arrival),
      lost_messages: known.lostEarlier + link.lost + (left ? known.lostAtEnd : this.overtaken(link)),
      began_late: known.beganLate || Boolean(link.beganLate),
      written: recording ? (written as ReaderView["written"]) : null,
    };
  }
}
