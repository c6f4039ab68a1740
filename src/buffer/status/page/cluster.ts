// The buffer's place in a cluster: its log, its twins and its rivals.
import { byId, element, show } from "../../../page/dom.js";
import { formatSpan, plural } from "../../../system/format.js";
import type { Statistics } from "../views.js";

type Cluster = NonNullable<Statistics["cluster"]>;
type Line = [what: string, words: string, colour: string];

/** The alert for Prometheus has the same bound. */
const LAG_SECONDS = 15;

function logOf({ trouble, lag_messages, lag_seconds, lost_messages: lost }: Cluster): Line {
  if (lag_messages === null) return ["Log", "none; the stream is only announced", "muted"];
  const lag = `${plural(lag_messages, "message")} behind (${formatSpan(1000 * (lag_seconds ?? 0))})`;
  const words = [trouble && "not being written", lag, lost > 0 && `it lacks ${plural(lost, "message")} for good`];
  return [
    "Log",
    words.filter(Boolean).join("; "),
    trouble || lost > 0 || (lag_seconds ?? 0) > LAG_SECONDS ? "bad" : "",
  ];
}

function twinsOf({ twins }: Cluster): Line[] {
  if (!twins) return [["Twins", "not known at present", "warn"]];
  if (twins.length === 0) return [["Twins", "none", "muted"]];
  return twins.map(({ address, state, degraded }) => [
    "Twin",
    `${address}, ${[state, ...degraded].join("; ")}`,
    state === "receiving" && degraded.length === 0 ? "good" : "bad",
  ]);
}

export function showCluster({ cluster }: Statistics): void {
  byId("in-cluster").hidden = !cluster;
  if (!cluster) return;
  const rivals = cluster.rivals.map((rival): Line => ["Rival", `${rival}, with another source`, "bad"]);
  const lines: Line[] = [["Name", cluster.name, ""], logOf(cluster), ...twinsOf(cluster), ...rivals];
  show(
    "cluster",
    ...lines.map(([what, words, colour]) =>
      element("li", "", element("span", "", what), element("span", colour, words)),
    ),
  );
}
