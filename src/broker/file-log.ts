// The log beside one file of a step. Its entries go to the broker's own log too.
import { appendFile } from "node:fs/promises";
import { messageOf } from "../system/errors.js";
import { createLog, type Log } from "../system/log.js";
import { printable } from "../system/printable.js";

type Entry = { time: string; level: "info" | "warn" | "error"; msg: string };

/** `label` says in the broker's log whose entry it is. `written` resolves when the entries so far are in the file. */
export function openFileLog(path: string, label: string, main: Log): { log: Log; written(): Promise<void> } {
  let written = Promise.resolve();
  const log = createLog("INFO", (line) => {
    const { time, level, msg }: Entry = JSON.parse(line);
    main[level](`${label}: ${msg}`);
    written = written
      .then(() => appendFile(path, `${time} ${level.toUpperCase()} ${printable(msg)}\n`))
      .catch((error: unknown) => main.warnSometimes("file log", `Cannot write ${path}: ${messageOf(error)}.`));
  });
  return { log, written: () => written };
}
