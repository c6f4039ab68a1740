// The holes and cadences in a list of ids of which nothing else is known, such as those of a file without a report.
import type { Hole } from "./holes.js";
import { Line, type Placed, type Sighting } from "./line.js";
import type { Sieve } from "./pattern.js";
import { type Cadence, type CadenceRule, Survey } from "./survey.js";

export interface Findings {
  holes: Hole[];
  cadences: Cadence[];
}

/** What lies before the first id and after the last is not judged. */
export function review(pulseIds: Iterable<number>, rule: CadenceRule = "auto", sieve?: Sieve): Findings {
  const line = new Line<Sighting>();
  const surveys = new Map<number, Survey>();
  const note = (placed: Placed<Sighting>[]): void => {
    for (const { message, fate, epoch } of placed) {
      if (!surveys.has(epoch)) surveys.set(epoch, new Survey(rule, sieve));
      if (fate === "next" || fate === "late") surveys.get(epoch)?.add(message.pulseId);
    }
  };
  for (const pulseId of pulseIds) note(line.offer({ pulseId, arrival: 0 }));
  note(line.settle());
  const spans = [...surveys.values()].flatMap((survey) => (survey.extent ? { survey, ...survey.extent } : []));
  return {
    holes: spans.flatMap(({ survey, first, last }) =>
      survey.holes(first, last).map((hole): Hole => ({ ...hole, cause: "unknown" })),
    ),
    cadences: spans.flatMap(({ survey, first, last }) => survey.cadences(first, last)),
  };
}
