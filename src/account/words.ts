// The reasons against a file, in words. They are made last, from findings, and nothing reads them back.
// A stream is complete if no reason against it is found, and every finding that counts gives one.
import { plural } from "../system/format.js";
import type { Objection } from "./account.js";
import { clip, spanOf } from "./id-set.js";
import { type Findings, type Hole, rangeOf } from "./judge.js";
import type { Cause } from "./mishap.js";

export const NOT_CLOSED = "the writer did not close the file";
export const CHANGED = "another program changed the file while it was written, so its values cannot be trusted";

/** How many names, and how many findings of one kind, a reason spells out. */
const SPELLED = { patterns: 20, channels: 5, findings: 3 };

const listOf = (names: readonly string[], most: number): string =>
  names.slice(0, most).join(", ") + (names.length > most ? ", …" : "");

const OBJECTION_WORDS: Record<Objection["kind"], (names: string[], number: number, unflagged?: boolean) => string> = {
  epochs: (_, id) => `the pulse ids started again after ${id}, so the rows are not of one epoch`,
  untimed: () => "every message has the pulse id 0, so nothing shows that none is missing",
  undecodable: (_, count) => `${plural(count, "value")} could not be decoded, and kept only as raw bytes`,
  absent: (names, _, unflagged) =>
    `no value came for ${names.length} of ${unflagged ? "the channels" : "--channels"} (${listOf(names, SPELLED.patterns)})`,
  changed: () => CHANGED,
  lost_part: ([trouble]) => trouble,
  no_report: ([file]) => `${file} has no report, so nothing shows that it is complete`,
  damaged: ([where, what]) => `${where} is damaged: ${what}`,
  conflict: ([name], id) => `the inputs have different values of ${name} for pulse ${id}, and the first was taken`,
  twins: ([first, other], id) =>
    `the twins ${first} and ${other} have different messages for pulse ${id}, and the first one's was taken`,
  sources: (names) => `the buffers ${listOf(names, SPELLED.channels)} are not on the same source`,
  belated: ([twin], id) => `the twin ${twin} has pulse ${id}, but answered too late for it to be written`,
  ranks: (names) => `the file of rank ${listOf(names, SPELLED.patterns)} was not given`,
  said: ([reason]) => reason,
};

export function objectionReasons(objections: readonly Objection[]): string[] {
  const counts = new Map<string, number>();
  return objections.flatMap(({ kind, names = [], number = 0, file, unflagged }) => {
    counts.set(kind, (counts.get(kind) ?? 0) + 1);
    const words = OBJECTION_WORDS[kind](names, number, unflagged);
    return (counts.get(kind) ?? 0) > SPELLED.findings ? [] : file ? `${file}: ${words}` : words;
  });
}

function describeHoles(holes: readonly Hole[], noun: string): string {
  const missing = holes.reduce((sum, { count }) => sum + count, 0);
  const [{ first, last }] = holes;
  const what = missing > 0 ? `${plural(missing, noun)} missing` : `${noun}s may be missing`;
  return `${what} (${holes.length > 1 ? `in ${holes.length} holes, the first ` : ""}${first}${last > first ? ` to ${last}` : ""})`;
}

/** A buffer knows of more causes than a file does: see its outages and its map of holes. */
export type AnyCause = Cause | "frozen" | "timing" | "epoch";

const STRAYS = "messages came with stray ids in their place";
const NOT_KNOWN = "the cause is not known";
/** Why pulses are missing, for files and pages alike. */
const CAUSE_WORDS: Record<AnyCause, string> = {
  evicted: "messages lost, as the buffer no longer held them",
  unreadable: "the buffer could not read them from its history",
  malformed: "malformed messages were dropped",
  restart: "the buffer was restarted",
  link: "the connection to the source broke",
  twin: "a twin that may have had a share of the stream could not be read",
  stray: STRAYS,
  timing: STRAYS,
  source: "the source did not deliver them",
  frozen: "the buffer was frozen",
  epoch: "the ids started again",
  not_held: NOT_KNOWN,
  ended: NOT_KNOWN,
  unknown: NOT_KNOWN,
};

export const describeCauses = (causes: readonly AnyCause[]): string =>
  [...new Set(causes.map((cause) => CAUSE_WORDS[cause]))].join("; ");

/** One hole between two messages of a stream, with its cause. */
export const describeHole = (hole: Findings["holes"][number]): string =>
  `${describeHoles([hole], "pulse")}: ${CAUSE_WORDS[hole.cause]}`;

function holeReasons({ holes, account }: Findings): string[] {
  return [...new Set(holes.map(({ cause }) => cause))].flatMap((cause) => {
    if (cause === "not_held" || cause === "ended") return [];
    const own = holes.filter((hole) => hole.cause === cause);
    const passedBy = (cause === "unknown" || cause === "source") && clip(account.sent, own[0]).length > 0;
    const slipped = passedBy && account.step > 1 && clip(account.sent, { ...own[0], last: own[0].first }).length === 0;
    const why = slipped
      ? "the stream has no id there that --pulse_id_step or --rate_multiplicator takes"
      : passedBy
        ? "they were sent, but not recorded"
        : CAUSE_WORDS[cause];
    return `${describeHoles(own, "pulse")}: ${why}`;
  });
}

function channelReasons({ channels, account }: Findings): string[] {
  const counting = channels.filter(({ optional }) => !optional).sort((a, b) => a.holes[0].first - b.holes[0].first);
  const reasons = counting.slice(0, SPELLED.findings).map(({ names, holes, leftOut }) => {
    const others = names.length > 1 ? ` and ${plural(names.length - 1, "more channel")}` : "";
    const filled = account.mishaps.some(({ first, last }) => first <= holes[0].last && last >= holes[0].first);
    if (leftOut && filled)
      return `the hole from ${holes[0].first} to ${holes[0].last} was filled from a file without ${names[0]}${others}`;
    const who =
      names.length > 1
        ? `each of ${names.length} channels (${listOf(names, SPELLED.channels)})`
        : `channel ${names[0]}`;
    return `${who}: ${describeHoles(holes, "value")}${leftOut ? ", in rows from a file that left it out" : ""}`;
  });
  const more = counting.slice(SPELLED.findings).reduce((sum, { names }) => sum + names.length, 0);
  return more > 0 ? [...reasons, `holes in ${plural(more, "more channel")}`] : reasons;
}

const heldByBuffer = ({ account: { buffered } }: Findings): string =>
  buffered ? ` (the buffer holds ${buffered.first} to ${buffered.last})` : "";

function whyNotFromStart(findings: Findings, subject: string): string | false {
  const { start, held } = findings.account;
  if (start.open) return `${start.cause ?? "the buffer does not reach back to the start"}${heldByBuffer(findings)}`;
  const hole = findings.holes.find(({ cause }) => cause === "not_held");
  const why = hole?.count ? "nothing earlier was to be had" : "no earlier pulse shows that none lay in between";
  const begins = `${subject} begins at pulse ${spanOf(held).first}, after the start${start.byTime ? "" : ` ${start.id}`}`;
  return hole !== undefined && `${begins}: ${why}${heldByBuffer(findings)}`;
}

function whyNotToStop({ account: { stop, held }, holes }: Findings, subject: string): string | false {
  const { last } = spanOf(held);
  const ends = `${subject} ends at pulse ${last}`;
  if (stop.open) return stop.cause === NOT_CLOSED ? NOT_CLOSED : `${ends}, before any stop was reached: ${stop.cause}`;
  const final = holes.at(-1);
  if (stop.byTime) return final?.cause === "ended" && `${ends}: the source sent no further pulse before the stop`;
  const short = final !== undefined && final.first > last && !stop.part;
  return short && `${ends}, before the stop ${stop.id}${stop.cause ? `: ${stop.cause}` : ""}`;
}

/** A range may have no pulse and lack none, if it lies between two messages of a slow stream. */
function whyEmpty(findings: Findings): string | false {
  const { account, holes } = findings;
  const { start, stop, sent, step } = account;
  if (holes.length === 0 && !start.open && !stop.open) return false;
  if (stop.cause) return stop.cause === NOT_CLOSED ? NOT_CLOSED : `no pulse was written: ${stop.cause}`;
  if (step > 1 && clip(sent, rangeOf(account)).length > 0)
    return "no pulse of the stream has an id that --pulse_id_step or --rate_multiplicator takes";
  return `no pulse of the range was in the stream or in the buffer${heldByBuffer(findings)}`;
}

/** `subject` is what has the rows. */
export function reasonsOf(findings: Findings, subject = "the file"): string[] {
  const { account, holes, valueless } = findings;
  const rows =
    account.held.length === 0
      ? [whyEmpty(findings), ...holeReasons(findings)]
      : [whyNotFromStart(findings, subject), ...holeReasons(findings), whyNotToStop(findings, subject)];
  const said = rows.filter((reason) => reason !== false);
  return [
    ...(said.length === 0 && holes.length > 0 ? [describeHoles(holes, "pulse")] : said),
    ...(valueless && !account.unwanted ? ["no channel has any value"] : channelReasons(findings)),
    ...objectionReasons(account.objections),
  ];
}
