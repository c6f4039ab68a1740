// The ways to take away what is in view: as CSV, or by a `record` command to be pasted into a shell.
import { type Child, element } from "../../../../page/dom.js";
import { urlOf } from "../../../../page/poll.js";
import { clock } from "../../../../page/words.js";
import { formatSpan } from "../../../../system/format.js";
import { printable } from "../../../../system/printable.js";
import { localIso } from "../../../../system/times.js";
import type { Statistics } from "../../views.js";
import { recordFrom } from "../latest.js";
import { elementsIn } from "../listed.js";
import { type Answer, patternOf, valuesPath } from "./answer.js";
import type { Known } from "./channels.js";
import { OLDEST, spelled } from "./stretch.js";

/** /values gives no row with more elements. */
const MOST_ELEMENTS = 100_000;
/** How long it may take to paste a command and run it. */
const GRACE_MS = 30_000;

const quoted = (word: string): string => (/^\w[\w:.,+/-]*$/.test(word) ? word : `'${word.replaceAll("'", "'\\''")}'`);

/** Any other name goes as JSON, in which it cannot be taken for a file, a comment or two names. */
const isUsual = (name: string): boolean => /^\w[\w-]*(:[\w-]+)+$/.test(name);

/** The pieces that should each stay on one line. Blanks go between them. */
function recordCommand({ names, stretch, from }: Answer, statistics: Statistics): string[] {
  const [address, ...replay] = recordFrom(statistics);
  const file = `values-${localIso(from).slice(0, 19).replace(/[-:]/g, "")}.h5`;
  const channels = names.every(isUsual) ? names.join() : printable(JSON.stringify(names.map(patternOf)));
  const start = stretch.start === OLDEST ? spelled(Math.floor(from)) : stretch.start;
  const flags = Object.entries({ start, stop: stretch.stop, channels });
  return [
    "sf_bsread record",
    quoted(address),
    file,
    ...replay,
    ...flags.map(([name, value]) => `--${name} ${quoted(value)}`),
  ];
}

/** What a command that is run a little later can still record, with the words for it. */
function recordable(answer: Answer, all: Statistics): [Answer, string] {
  if (all.history) {
    const atEdge = answer.from < (all.history.oldest_time ?? 0) + GRACE_MS;
    return [
      answer,
      atEdge ? ". The start is at the old end of the history, which is dropped first once that is full" : "",
    ];
  }
  const fill = Math.max(all.messages_held / all.buffer_length, all.bytes_held / all.buffer_bytes);
  const [heldMs, oldest] = [1000 * all.seconds_held, all.oldest_time ?? all.time];
  const fullMs = heldMs / fill;
  const graceMs = Math.min(GRACE_MS, fullMs / 2);
  // What the ring lets go within the grace, once it has filled up.
  const safe = Math.ceil(oldest + graceMs - (fullMs - heldMs));
  if (!(safe > Math.max(oldest, answer.from)))
    return [answer, `, while the ring still has them (it holds ${formatSpan(heldMs)})`];
  if (!answer.stretch.live || safe >= answer.to)
    return [answer, ". The start is about to leave the ring or has left it, and the file then lacks its beginning"];
  return [
    { ...answer, from: safe, stretch: { ...answer.stretch, start: spelled(safe) } },
    ` from ${clock(safe)} on, as the older ones are about to leave the ring. Run this within ${formatSpan(graceMs)}`,
  ];
}

export function waysToTake(answer: Answer, known: Known, statistics: Statistics): Child[] {
  const { names, stretch } = answer;
  const large = names.reduce((sum, name) => sum + (elementsIn(known.get(name)) || 1), 0) > MOST_ELEMENTS;
  const href = urlOf(valuesPath(names, stretch, { format: "csv", ...(large && { bins: "1000" }) }));
  const link = element("a", { href, download: "values.csv" }, `Download ${large ? "1000 bins" : "the values"} as CSV`);
  if (statistics.replay_port === null)
    return [element("p", "", link, ". To record the past, a buffer needs its replay port.")];
  const [part, words] = recordable(answer, statistics);
  const pieces = recordCommand(part, statistics).flatMap((piece, at) => [
    at > 0 && " ",
    element("span", "piece", piece),
  ]);
  return [element("p", "", link, `, or record them${words}:`), element("code", { id: "command" }, ...pieces)];
}
