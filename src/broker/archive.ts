// Finds pgroups, runs and steps under the root, whichever broker wrote them.
import { stat } from "node:fs/promises";
import { join } from "node:path";
import * as z from "zod";
import { UserError } from "../system/errors.js";
import { acquisitionNumberOf, runNumberOf } from "./folders.js";
import { Pgroup } from "./pgroup.js";
import { pgroupName, type StepName } from "./request.js";
import { type Step, stepSchema } from "./step.js";
import { loadJson, namesIn } from "./store.js";

export const runSchema = z.object({
  pgroup: z.string(),
  run_number: z.int(),
  path: z.string(),
  time: z.number().nullable().describe("When its first step was asked for, in milliseconds since the epoch."),
  steps: z.array(stepSchema.extend({ replaced: z.boolean().describe("Whether a repeat has taken its place.") })),
  without_verdict: z
    .array(z.int())
    .describe("The acquisitions whose verdict is damaged, or that another broker wrote."),
});
export type Run = z.output<typeof runSchema>;

export class Archive {
  /** The steps whose verdict is not on the disk: they have none yet, or it could not be stored. */
  readonly pending = new Set<Step>();
  private readonly known = new Map<string, Pgroup>();

  constructor(readonly root: string) {}

  async pgroup(name: string): Promise<Pgroup> {
    const found = this.known.get(name) ?? new Pgroup(this.root, name);
    if (!(await found.exists())) throw new UserError(`The pgroup ${name} has no folder ${found.raw}.`);
    // There must be only one for each name, as it takes the requests in turn.
    if (!this.known.has(name)) this.known.set(name, found);
    return this.known.get(name) ?? found;
  }

  /** Those that this user can look into. */
  async pgroups(): Promise<Pgroup[]> {
    const names = (await namesIn(this.root)).filter((name) => pgroupName.safeParse(name).success);
    return (await Promise.all(names.map((name) => this.pgroup(name).catch(() => [])))).flat();
  }

  async step({ pgroup, run_number, acquisition_number }: StepName): Promise<Step> {
    const own = this.pendingIn(pgroup, run_number).find((step) => step.acquisition_number === acquisition_number);
    if (own) return own;
    const folder = await this.pgroup(pgroup);
    for (const run_folder of (await folder.runs()).filter((name) => runNumberOf(name) === run_number)) {
      const stored = await loadJson(folder.pathsOf({ run_folder, acquisition_number }).verdict, stepSchema);
      if (stored) return stored;
    }
    throw new UserError(`This broker knows no acquisition ${acquisition_number} in run ${run_number} of ${pgroup}.`);
  }

  /** The runs that were last added to, of one pgroup or of all. */
  async recentRuns(limit: number, pgroup?: string): Promise<Run[]> {
    const found: { folder: Pgroup; name: string; time: number }[] = [];
    for (const folder of pgroup ? [await this.pgroup(pgroup)] : await this.pgroups()) {
      for (const name of (await folder.runs().catch(() => [])).slice(0, limit)) {
        const meta = await stat(join(folder.raw, name, "meta")).catch(() => null);
        if (meta) found.push({ folder, name, time: meta.mtimeMs });
      }
    }
    const recent = found.sort((a, b) => b.time - a.time).slice(0, limit);
    return Promise.all(recent.map(({ folder, name }) => this.run(folder, name)));
  }

  private pendingIn(pgroup: string, run: number): Step[] {
    return [...this.pending].filter((step) => step.pgroup === pgroup && step.run_number === run);
  }

  private async run(folder: Pgroup, name: string): Promise<Run> {
    const [path, run_number] = [join(folder.raw, name), runNumberOf(name)];
    const requested = (await namesIn(join(path, "meta")).catch(() => [])).map(acquisitionNumberOf);
    const byNumber = new Map(this.pendingIn(folder.name, run_number).map((step) => [step.acquisition_number, step]));
    for (const file of await namesIn(join(path, "logs")).catch(() => [])) {
      if (!file.endsWith(".verdict.json") || byNumber.has(acquisitionNumberOf(file))) continue;
      const step = await loadJson(join(path, "logs", file), stepSchema).catch(() => null);
      if (step) byNumber.set(step.acquisition_number, step);
    }
    const all = [...byNumber.values()].sort((a, b) => a.acquisition_number - b.acquisition_number);
    const listed = new Map(all.map((step) => [step.scan_step, step]));
    const steps = all.map((step) => ({ ...step, replaced: listed.get(step.scan_step) !== step }));
    const without_verdict = [...new Set(requested)].filter((number) => number > 0 && !byNumber.has(number));
    // A request's time is stored in the broker's zone, and does not name it.
    const time = Date.parse(all[0]?.request_time.replace(" ", "T")) || null;
    return {
      pgroup: folder.name,
      run_number,
      path,
      time,
      steps,
      without_verdict: without_verdict.sort((a, b) => a - b),
    };
  }
}
