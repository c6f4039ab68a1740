// The recent runs, with each step's verdict and reason.
import { breakable, element, show } from "../../page/dom.js";
import { clock } from "../../page/words.js";
import { plural } from "../../system/format.js";
import type { Run } from "../archive.js";

type Step = Run["steps"][number];

const COLOURS: Record<string, string> = { complete: "good", incomplete: "bad", failed: "bad" };

const verdictOf = ({ state, complete }: Step): string =>
  state !== "closed" ? state : complete ? "complete" : "incomplete";

const remarksOn = ({ repeats, replaced, not_recorded }: Step): string =>
  [
    repeats !== null && `repeats ${repeats}`,
    replaced && "replaced by a repeat",
    not_recorded.length > 0 && `not recorded: ${not_recorded.join(", ")}`,
  ]
    .filter(Boolean)
    .join("; ");

/** Steps that follow each other, and of which the same is to be said, share a line. */
function grouped(steps: readonly Step[]): Step[][] {
  const wordsFor = (step: Step): string => [verdictOf(step), step.reason, remarksOn(step)].join("\n");
  const groups: Step[][] = [];
  for (const [at, step] of steps.entries()) {
    const before = steps[at - 1];
    if (before?.acquisition_number === step.acquisition_number - 1 && wordsFor(before) === wordsFor(step))
      groups[groups.length - 1].push(step);
    else groups.push([step]);
  }
  return groups;
}

function lineOf(group: Step[]): HTMLElement {
  const [first, last] = [group[0], group[group.length - 1]];
  const [verdict, remarks] = [verdictOf(first), remarksOn(first)];
  const numbers =
    first === last
      ? `Step ${first.acquisition_number}`
      : `Steps ${first.acquisition_number} to ${last.acquisition_number}`;
  return element(
    "li",
    { key: String(first.acquisition_number) },
    element("span", "step", numbers),
    element("b", `verdict ${first.replaced ? "muted" : (COLOURS[verdict] ?? "")}`, verdict),
    element("span", "muted", first === last && `pulses ${first.start_pulseid} to ${first.stop_pulseid}`),
    remarks && element("span", first.not_recorded.length > 0 ? "warn" : "muted", remarks),
    first.reason && element("span", { key: "reason", class: first.replaced ? "reason muted" : "reason" }, first.reason),
  );
}

/** The steps that are in the scan, and have ended otherwise than complete. */
export const flawedIn = ({ steps }: Run): number =>
  steps.filter(({ replaced, complete }) => !replaced && complete === false).length;

function sectionOf(run: Run): HTMLElement {
  const { pgroup, path, steps, without_verdict: unjudged } = run;
  const listed = steps.filter(({ replaced }) => !replaced);
  const [flawed, open] = [flawedIn(run), listed.filter(({ complete }) => complete === null).length];
  const counts = [
    plural(listed.length + unjudged.length, "step"),
    flawed > 0 && `${flawed} not complete`,
    open > 0 && `${open} under way`,
  ];
  return element(
    "div",
    { key: path, class: "run" },
    element(
      "div",
      "bar",
      element("h3", "", ...breakable(`${pgroup} ${path.split("/").at(-1)}`)),
      element("span", flawed > 0 ? "bad" : "", counts.filter(Boolean).join(", ")),
      element("span", "muted", run.time !== null && clock(run.time)),
    ),
    element(
      "ul",
      "rows",
      ...grouped(steps).map(lineOf),
      unjudged.length > 0 && element("li", "warn", `No verdict can be read for step ${unjudged.join(", ")}.`),
    ),
  );
}

export function showRuns(runs: readonly Run[]): void {
  show("runs", ...runs.map(sectionOf), runs.length === 0 && element("p", "muted", "None so far."));
}
