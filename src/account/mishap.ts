// Mishaps: what is known to have gone wrong between two ids. They are the causes of holes.

export const MISHAP_KINDS = ["lost", "unreadable", "malformed", "restarts", "breaks", "unheard", "strays"] as const;

/**
 * `lost` counts messages that the buffer had, and that were gone before they were read. `breaks` are the link's.
 * `unreadable` is a stretch of the buffer's history that its disk did not give.
 * `unheard` is a twin that may have had a share of the messages, and could not be read.
 */
export type MishapCounts = Partial<Record<(typeof MISHAP_KINDS)[number], number>>;

/** The words by which a file names the cause of a hole. */
export const CAUSES = [
  "evicted",
  "unreadable",
  "malformed",
  "restart",
  "link",
  "twin",
  "stray",
  "source",
  "not_held",
  "ended",
  "unknown",
] as const;
export type Cause = (typeof CAUSES)[number];

/** `first` and `last` are the ids of the gap in which it happened. Between adjacent ids, `last` is `first` - 1. */
export interface Mishap extends MishapCounts {
  first: number;
  last: number;
  cause: Cause;
}

export function addCounts(sum: MishapCounts, more: MishapCounts): MishapCounts {
  for (const kind of MISHAP_KINDS) if (more[kind]) sum[kind] = (sum[kind] ?? 0) + more[kind];
  return sum;
}

/** Whether messages may have been lost on their way to us, so that the source is not to blame. */
export const isLoss = (counts: MishapCounts | undefined): boolean =>
  Boolean(
    counts?.lost || counts?.unreadable || counts?.malformed || counts?.restarts || counts?.breaks || counts?.unheard,
  );

/** Before the first id, a restart or a break only shows why the buffer holds nothing earlier. */
export function causeOf(counts: MishapCounts, beforeFirstId: boolean): Cause {
  const { lost, unreadable, malformed, restarts, breaks, unheard } = counts;
  if (unreadable) return "unreadable";
  if (lost) return "evicted";
  if (beforeFirstId) return malformed ? "malformed" : "not_held";
  return restarts ? "restart" : breaks ? "link" : malformed ? "malformed" : unheard ? "twin" : "stray";
}
