// The names in a pgroup's folder. All but `pending` and the verdicts are PSI's.
//
//   raw/run_info/LAST_RUN, LAST_ARUN       the counters
//   raw/run_info/pending/17.json           a request that was answered and is not yet written
//   raw/run0003-tag/data/acq0001.BSDATA.h5
//   raw/run0003-tag/logs/acq0001.BSDATA.log, acq0001.verdict.json
//   raw/run0003-tag/meta/acq0001.json, scan.json
import { join } from "node:path";
import type { Kind } from "./request.js";

const padded = (number: number): string => String(number).padStart(4, "0");

export const runFolder = (run: number, tag?: string): string => `run${padded(run)}${tag ? `-${tag}` : ""}`;

/** 0 for a name that is no run's. */
export const runNumberOf = (name: string): number => Number(/^run(\d{4,9})(-|$)/.exec(name)?.[1] ?? 0);

/** 0 for a name that is no acquisition's. */
export const acquisitionNumberOf = (name: string): number => Number(/^acq(\d{4,9})\./.exec(name)?.[1] ?? 0);

export const RUN_FOLDERS = ["data", "logs", "meta"] as const;

export interface StepPaths {
  data(kind: Kind): string;
  log(kind: Kind): string;
  request: string;
  verdict: string;
}

export const scanPath = (run: string): string => join(run, "meta", "scan.json");

/** `run` is the path of the run's folder. */
export function stepPaths(run: string, acquisition: number): StepPaths {
  const name = `acq${padded(acquisition)}`;
  return {
    data: (kind) => join(run, "data", `${name}.${kind}.h5`),
    log: (kind) => join(run, "logs", `${name}.${kind}.log`),
    request: join(run, "meta", `${name}.json`),
    verdict: join(run, "logs", `${name}.verdict.json`),
  };
}
