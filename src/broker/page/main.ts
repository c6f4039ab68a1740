// The script of the broker's page: the beamline at a glance. It runs in the browser.
import { address, bindField, onAddress } from "../../page/address.js";
import { byId, show } from "../../page/dom.js";
import { load, poll, showStale } from "../../page/poll.js";
import { alertsOf, type Colour, showFigures, showState } from "../../page/summary.js";
import { plural } from "../../system/format.js";
import type { Run } from "../archive.js";
import type { FoundView, StreamsView } from "../glance.js";
import type { Status } from "../routes.js";
import { flawedIn, showRuns } from "./runs.js";
import { colourOf, showFound, showStreams } from "./streams.js";

const REFRESH_MS = 1500;
const SUBJECT = "sf-bsread broker";

/** The worst of what is so now: of the streams, and of the run that was last added to. */
function stateOf({ streams, warnings }: StreamsView, [newest]: Run[]): [words: string, Colour] {
  const colours = streams.map(colourOf);
  const down = colours.filter((colour) => colour === "bad").length;
  if (colours.every((colour) => colour === "muted")) return ["no streams", "bad"];
  if (streams.some(({ state }) => state === "unknown")) return ["streams unknown", "bad"];
  if (down > 0) return [`${plural(down, "stream")} not receiving`, "bad"];
  if (newest && flawedIn(newest) > 0) return [`run ${newest.run_number} not complete`, "bad"];
  if (newest?.without_verdict.length) return [`run ${newest.run_number} lacks a verdict`, "warn"];
  const well = warnings.length === 0 && !colours.includes("warn");
  return well ? ["receiving", "good"] : ["receiving, with warnings", "warn"];
}

async function refresh(signal: AbortSignal): Promise<void> {
  const typed = address().get("filter")?.trim();
  const [status, streams, { runs }, found] = await Promise.all([
    load<Status>("status", signal),
    load<StreamsView>("streams", signal),
    load<{ runs: Run[] }>("runs", signal),
    typed ? load<FoundView>(`channels?${new URLSearchParams({ match: typed })}`, signal) : null,
  ]);
  showState(...stateOf(streams, runs), SUBJECT);
  show("warnings", ...alertsOf(streams.warnings));
  const { root, queued, writing, ended } = status;
  show("root", root);
  showFigures(
    { Queued: queued, Writing: writing, Complete: ended.complete },
    { Incomplete: ended.incomplete, Failed: ended.failed },
  );
  showStreams(streams);
  showFound(found, streams);
  showRuns(runs);
}

bindField(byId("filter") as HTMLInputElement, "filter");
const polling = poll({
  everyMs: REFRESH_MS,
  inBackground: true,
  refresh,
  onStale(stale) {
    showStale(stale, "The broker");
    if (stale) showState("no answer", "bad", SUBJECT);
  },
});
onAddress(polling.again);
