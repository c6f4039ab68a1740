// The script of the buffer's page. It runs in the browser, bundled with its parts by scripts/build.js.
import { breakable, byId, show } from "../../../page/dom.js";
import { load, poll, showStale } from "../../../page/poll.js";
import { alertsOf, showFigures, showState } from "../../../page/summary.js";
import { hertz } from "../../../page/words.js";
import { formatBytes, formatSpan } from "../../../system/format.js";
import type { HolesView } from "../holes.js";
import type { Statistics, StatisticsView } from "../views.js";
import { showBars } from "./bars.js";
import { showCluster } from "./cluster.js";
import { latest, recordFrom } from "./latest.js";
import { showOutages } from "./outages.js";
import { lostByReaders, showReaders } from "./readers.js";
import "./table.js";
import "./view/dialog.js";

const REFRESH_MS = 1000;
const PLOTTED_SECONDS = 300;

const subject = (): string => latest.statistics?.source ?? "sf-bsread buffer";

function showSummary(state: StatisticsView["status"], all: Statistics): void {
  if (state !== "receiving") showState(state, "bad", subject());
  else if (all.troubles.length > 0) showState("receiving, with warnings", "warn", subject());
  else showState(state, "good", subject());
  show("alerts", ...alertsOf(all.troubles));
  showFigures(
    {
      Rate: hertz(all.rate),
      "In the ring": formatSpan(1000 * all.seconds_held),
      Memory: formatBytes(all.bytes_held),
      ...(all.history && { "On disk": formatSpan(1000 * all.history.seconds_held) }),
    },
    { "Missing pulses": all.missing_pulses, "Lost by readers": lostByReaders(all), "Bad messages": all.bad_messages },
  );
  show("source", all.source);
  show("record-from", ...breakable(recordFrom(all).join(" ")));
}

function showRates(rates: readonly number[]): void {
  const top = Math.ceil(Math.max(1, ...rates) * 1.2);
  const start = PLOTTED_SECONDS - rates.length;
  const points = rates.map((rate, index) => `${start + index},${100 - (100 * rate) / top}`).join(" ");
  show("peak", String(top));
  byId("line").setAttribute("points", points);
  byId("area").setAttribute("points", `${start},100 ${points} ${PLOTTED_SECONDS - 1},100`);
}

async function refresh(signal: AbortSignal): Promise<void> {
  // A tab in the background keeps its title true, and has no holes looked for.
  const [{ status, statistics }, holes] = await Promise.all([
    load<StatisticsView>("statistics", signal),
    document.hidden ? null : load<HolesView>("holes", signal),
  ]);
  latest.statistics = statistics;
  latest.holes = holes ?? latest.holes;
  showSummary(status, statistics);
  showReaders(statistics);
  showOutages(statistics);
  showCluster(statistics);
  showRates(statistics.rates);
  if (holes) showBars(statistics, holes);
}

poll({
  everyMs: REFRESH_MS,
  inBackground: true,
  refresh,
  onStale(stale) {
    showStale(stale, "The buffer");
    if (stale) showState("no answer", "bad", subject());
  },
});
