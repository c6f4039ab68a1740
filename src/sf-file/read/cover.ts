// What a file says of itself, and where a master's parts are.
import { existsSync, readdirSync, realpathSync } from "node:fs";
import { basename, dirname, join } from "node:path";
import type { Account } from "../../account/account.js";
import { NOT_CLOSED } from "../../account/words.js";
import { type Parameter, readParameters } from "./parameters.js";
import { withReader } from "./readers.js";
import { readAccounts, readParts, readReport, readTables, type StoredReport, type StoredTables } from "./structure.js";

export interface Cover {
  report: StoredReport | null;
  /** For each stream. Null where it has none, or was never finished. */
  accounts: (Account[] | null)[];
  tables: (StoredTables | null)[];
  parameters: Record<string, Parameter>;
  /** For a master, the paths to which it links. */
  parts: string[] | null;
}

export function readCover(path: string): Cover {
  return withReader(path, (file) => {
    const report = readReport(file);
    const streams = report?.streams ?? [];
    const finished = streams.map(({ reason }) => report?.file.state !== "writing" || reason !== NOT_CLOSED);
    const accounts = finished.map((ended, stream) => (ended ? readAccounts(file, stream) : null));
    const tables = finished.map((ended, stream) => (ended && !accounts[stream] ? readTables(file, stream) : null));
    const parts = report && (readParts(file)?.map((name) => join(dirname(realpathSync(path)), name)) ?? null);
    return { report, accounts, tables, parameters: readParameters(file), parts };
  });
}

/**
 * The part that a master links to by this path. If the master was renamed and its old name used again, the path now
 * leads to another acquisition's part, and its own were moved into a folder beside it.
 */
export function findPart({ report }: Pick<Cover, "report">, link: string): string {
  const isOwn = (path: string): boolean => {
    const part = withReader(path, readReport);
    // Before version 3, only the start tells acquisitions apart.
    const sameStart = (["start_pulse_id", "start_timestamp"] as const).every(
      (key) => part?.file[key] === report?.file[key],
    );
    return sameStart && part?.acquisitionId === report?.acquisitionId;
  };
  if (existsSync(link) && isOwn(link)) return link;
  const folders = readdirSync(dirname(link)).filter((name) => name.includes(".moved-"));
  const moved = folders
    .map((name) => join(dirname(link), name, basename(link)))
    .find((path) => existsSync(path) && isOwn(path));
  if (!moved && existsSync(link)) throw new Error("it is a part of another acquisition, which has used the same name");
  return moved ?? link;
}
