// The one list of what is wrong with the buffer now. Its own page, the catalogues and the broker's page all show this.
import { formatSpan, plural } from "../../system/format.js";
import { someOf } from "./channel-watch.js";
import { Lately } from "./lately.js";
import type { ReaderView } from "./readers.js";
import type { BufferState, Statistics } from "./views.js";

const [MINUTE, HOUR] = [60_000, 3_600_000];
/** The alert for Prometheus has the same bound. */
const LAG_SECONDS = 15;
const NAMED = 3;

export interface Trouble {
  words: string;
  /** Set if the buffer itself needs mending, which fails `sf_bsread streams --check`. */
  degraded?: string;
}

export type Losses = Lately<"missing" | "malformed" | "skipped" | "dropped" | "unreadable" | "unpublished">;

export const watchLosses = (buffer: Omit<BufferState, "losses">): Losses =>
  new Lately(() => {
    const { history, end } = buffer.messages;
    return {
      missing: buffer.stream.counts.missing_pulses,
      malformed: end.malformed,
      skipped: buffer.skipped(),
      dropped: history?.status.dropped ?? 0,
      unreadable: history ? history.status.damaged + history.failedReads : 0,
      unpublished: buffer.cluster?.publisher?.lost ?? 0,
    };
  });

function lossesOf({ losses }: BufferState): (string | false)[] {
  const rise = losses.rises();
  const lately = (name: Parameters<typeof rise>[0], noun: string, what: string): string | false =>
    rise(name, MINUTE) > 0 && `In the last minute, ${plural(rise(name, MINUTE), noun)} ${what}.`;
  return [
    lately("missing", "pulse", "went missing"),
    lately("malformed", "malformed message", "had to be dropped"),
    lately("skipped", "message", "left the ring before a PUSH client had read so far"),
    lately("dropped", "message", "did not reach the history"),
    lately("unpublished", "message", "did not reach the cluster's log"),
    rise("unreadable", HOUR) > 0 && "In the last hour, a part of the history could not be read. The log names it.",
  ];
}

/** A loss, a stall or a lacking verdict. A file that only asked for more of the past than there was has none of these. */
function isAlarming({ state, written, lost_messages }: ReaderView): boolean {
  if (state === "complete") return false;
  const unwritten = state === "incomplete" && written?.waiting;
  return state === "silent" || lost_messages > 0 || Boolean(written?.missing || written?.stalled_ms || unwritten);
}

function ofRecordings({ readers, messages }: BufferState): string | false {
  const time = messages.clock.wallAt(messages.now());
  const troubled = [...readers.recording, ...readers.past.filter(({ heard }) => time - (heard ?? time) < HOUR)];
  const names = troubled.filter(isAlarming).map(({ file, name }) => file?.split("/").at(-1) ?? name);
  const more = names.length > NAMED ? ` and ${names.length - NAMED} more` : "";
  return names.length > 0 && `There is trouble with ${names.slice(0, NAMED).join(", ")}${more}.`;
}

function ofStream({ stream, silence, messages }: BufferState, [latest]: Statistics["outages"]): (string | false)[] {
  const neverTimed = stream.alive && !messages.chronicle.outages.saved.last && messages.ring.newest?.pulseId === 0;
  const { names } = silence;
  return [
    (neverTimed || (latest?.cause === "timing" && latest.until === null)) &&
      "Messages are coming with unusable pulse ids, such as 0.",
    names.length > 0 && `${plural(names.length, "steady channel")} fell silent: ${someOf(names)}.`,
  ];
}

export function troublesOf(
  buffer: BufferState,
  { outages, cluster }: Pick<Statistics, "outages" | "cluster">,
): Trouble[] {
  const history = buffer.messages.history?.status.degraded;
  const [rivals, lag] = [cluster?.rivals.join(", "), cluster?.lag_seconds ?? 0];
  const all = [
    ...ofStream(buffer, outages),
    ...lossesOf(buffer),
    ofRecordings(buffer),
    history && { words: `The history is degraded: ${history}.`, degraded: `history: ${history}` },
    cluster?.trouble
      ? { words: `The cluster cannot be written to: ${cluster.trouble}.`, degraded: `cluster: ${cluster.trouble}` }
      : lag > LAG_SECONDS && `The cluster's log is ${formatSpan(1000 * lag)} behind.`,
    rivals && {
      words: `${rivals} has this stream's name in the cluster, and another source.`,
      degraded: `another source under its name: ${rivals}`,
    },
  ];
  return all.flatMap((each) => (!each ? [] : typeof each === "string" ? { words: each } : each));
}
