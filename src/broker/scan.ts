// A run's scan.json, from which sfdata and escape learn its steps. Pure.
import * as z from "zod";
import type { Retrieval } from "./request.js";
import type { Step } from "./step.js";

const STEP_KEYS = ["scan_readbacks", "scan_step_info", "scan_values", "scan_readbacks_raw"] as const;

/** What a run that is no scan says of itself. */
const NO_SCAN = {
  scan_name: "dummy",
  Id: ["dummy"],
  name: ["dummy"],
  units: ["dummy"],
  offset: [0],
  conversion_factor: [1],
  scan_readbacks: [0],
  scan_readbacks_raw: [0],
  scan_values: [0],
};

const entries = z.array(z.unknown());
export const scanSchema = z.looseObject({
  scan_files: entries,
  pulseIds: entries,
  scan_parameters: z.unknown(),
  scan_readbacks: entries,
  scan_step_info: entries,
  scan_values: entries,
  scan_readbacks_raw: entries,
});
export type Scan = z.output<typeof scanSchema>;

function emptyScan(info: Record<string, unknown>): Scan {
  const parameters = Object.entries(info).filter(([key]) => !STEP_KEYS.some((each) => each === key));
  return {
    scan_files: [],
    pulseIds: [],
    scan_parameters: Object.fromEntries(parameters),
    scan_readbacks: [],
    scan_step_info: [],
    scan_values: [],
    scan_readbacks_raw: [],
  };
}

/** Puts the step in its place, whether that is new or taken. Doing so twice changes nothing. */
export function withStep(before: Scan | null, step: Step, request: Retrieval): Scan {
  const info: Record<string, unknown> = request.scan_info ?? NO_SCAN;
  const scan = before ?? emptyScan(info);
  const put = (list: unknown[], entry: unknown): unknown[] => list.toSpliced(step.scan_step, 1, entry);
  return {
    ...scan,
    ...Object.fromEntries(STEP_KEYS.map((key) => [key, put(scan[key], info[key] ?? [])])),
    scan_files: put(
      scan.scan_files,
      step.files.map(({ path }) => path),
    ),
    pulseIds: put(scan.pulseIds, [step.start_pulseid, step.stop_pulseid]),
  };
}
