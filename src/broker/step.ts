// A step: one request that was answered, and what has become of it. It is stored and served in this form.
import * as z from "zod";
import { KINDS, pgroupName } from "./request.js";

export const STEP_VERSION = 1;

const state = z.enum(["queued", "writing", "closed", "failed"]);
const verdict = {
  complete: z.boolean().nullable().describe("Null until it is closed or has failed."),
  reason: z.string().describe("Why it is not complete."),
};

const fileSchema = z.object({ kind: z.enum(KINDS), path: z.string(), state, ...verdict, rows: z.int() });

export const stepSchema = z.object({
  version: z.literal(STEP_VERSION),
  pgroup: pgroupName,
  run_number: z.int(),
  run_folder: z.string().regex(/^run\d+(-[\w+.-]+)?$/),
  acquisition_number: z.int(),
  unique_acquisition_number: z.int(),
  scan_step: z.int().describe("Its place in the lists of scan.json, from 0."),
  repeats: z.int().nullable().describe("The acquisition that it repeats."),
  request_time: z.string(),
  start_pulseid: z.int(),
  stop_pulseid: z.int(),
  not_recorded: z.array(z.string()),
  state,
  ...verdict,
  files: z.array(fileSchema),
});

export type Step = z.output<typeof stepSchema>;
export type StepFile = z.output<typeof fileSchema>;
export type FileVerdict = Omit<StepFile, "kind" | "path">;

export const hasEnded = ({ state }: Pick<Step, "state">): boolean => state === "closed" || state === "failed";

export const describeStep = ({ pgroup, run_number, acquisition_number }: Step): string =>
  `${pgroup} run ${run_number} acquisition ${acquisition_number}`;

/** A step's verdict is that of its files together. What is not recorded does not count, also where it is all. */
export function verdictOn({ files, not_recorded }: Step): Pick<Step, "state" | "complete" | "reason"> {
  const reasons = files.flatMap(({ kind, reason }) =>
    reason ? (files.length > 1 ? `${kind}: ${reason}` : reason) : [],
  );
  const empty = files.length + not_recorded.length === 0;
  return {
    state: files.some(({ state }) => state === "failed") ? "failed" : "closed",
    complete: !empty && files.every(({ complete }) => complete),
    reason: empty ? "the request names no channel that comes by bsread" : reasons.join("; "),
  };
}
