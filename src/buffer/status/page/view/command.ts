// The `record` command for what is in view, to be pasted into a shell.
import { printable } from "../../../../system/printable.js";
import { localIso } from "../../../../system/times.js";
import type { Statistics } from "../../views.js";
import { recordFrom } from "../latest.js";
import { type Answer, patternOf } from "./answer.js";

const quoted = (word: string): string => (/^\w[\w:.,+/-]*$/.test(word) ? word : `'${word.replaceAll("'", "'\\''")}'`);

/** Any other name goes as JSON, in which it cannot be taken for a file, a comment or two names. */
const isUsual = (name: string): boolean => /^\w[\w-]*(:[\w-]+)+$/.test(name);

/** The pieces that should each stay on one line. Blanks go between them. */
export function recordCommand(names: readonly string[], { stretch, from }: Answer, statistics: Statistics): string[] {
  const [address, ...replay] = recordFrom(statistics).split(" ");
  const file = `values-${localIso(from).slice(0, 19).replace(/[-:]/g, "")}.h5`;
  const channels = names.every(isUsual) ? names.join() : printable(JSON.stringify(names.map(patternOf)));
  const flags = Object.entries({ start: stretch.start, stop: stretch.stop, channels });
  const chosen = flags.map(([name, value]) => `--${name} ${quoted(value)}`);
  return ["sf_bsread record", quoted(address), file, replay.join(" "), ...chosen].filter(Boolean);
}
