// What twins have disagreed on. An objection that concerns a pulse counts only against the file that has that pulse.
import type { Objection } from "../account/account.js";
import type { Span } from "../account/id-set.js";

/** Beyond this many, an objection is taken to concern the ids between it and the one before too. */
const MOST_SPANS = 1000;

export class Disputes {
  private readonly spans: (Span & { objection: Objection })[] = [];

  add(objection: Objection): void {
    const { spans } = this;
    const { number: first = Number.NEGATIVE_INFINITY, number: last = Number.POSITIVE_INFINITY } = objection;
    const before = spans.findLast((each) => each.objection.kind === objection.kind);
    if (!before || (spans.length < MOST_SPANS && first !== before.last + 1)) spans.push({ first, last, objection });
    else Object.assign(before, { first: Math.min(before.first, first), last: Math.max(before.last, last) });
  }

  /** The first of each kind. */
  within(range: Span): Objection[] {
    const found = new Map<Objection["kind"], Objection>();
    for (const { first, last, objection } of this.spans) {
      if (first > range.last || last < range.first || found.has(objection.kind)) continue;
      const number = objection.number === undefined ? undefined : Math.max(first, range.first);
      found.set(objection.kind, { ...objection, number });
    }
    return [...found.values()];
  }
}
