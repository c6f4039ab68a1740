// The script of the buffer's page. It runs in the browser, bundled with its parts by scripts/build.js.
import { breakable, byId, element, show } from "../../../page/dom.js";
import { load, poll, showStale } from "../../../page/poll.js";
import { hertz } from "../../../page/words.js";
import { formatBytes, formatSpan, plural } from "../../../system/format.js";
import type { HolesView } from "../holes.js";
import type { Statistics, StatisticsView } from "../views.js";
import { showBars } from "./bars.js";
import { clusterAlerts, showCluster } from "./cluster.js";
import { latest, recordFrom } from "./latest.js";
import { outageAlerts, showOutages } from "./outages.js";
import { lostByReaders, readerAlerts, showReaders } from "./readers.js";
import "./table.js";
import "./view/dialog.js";

const REFRESH_MS = 1000;
const PLOTTED_SECONDS = 300;

function showState(state: string, degraded: boolean): void {
  const receiving = state === "receiving";
  const words = receiving && degraded ? "receiving, degraded" : state;
  document.title = `${receiving && !degraded ? "" : "⚠ "}${words} · ${latest.statistics?.source ?? "sf-bsread buffer"}`;
  show("state", receiving && degraded ? `⚠ ${state}` : state);
  byId("state").className = `badge ${!receiving ? "" : degraded ? "warn" : "good"}`;
}

function alertsOf(all: Statistics): string[] {
  const { history, silent_channels: silent } = all;
  return [
    ...outageAlerts(all),
    ...readerAlerts(all),
    ...(silent.length > 0 ? [`${plural(silent.length, "steady channel")} fell silent.`] : []),
    ...(history?.degraded ? [`The history is degraded: ${history.degraded}.`] : []),
    ...clusterAlerts(all),
  ];
}

function showFigures(all: Statistics): void {
  const figures = {
    Rate: hertz(all.rate),
    "In the ring": formatSpan(1000 * all.seconds_held),
    Memory: formatBytes(all.bytes_held),
    ...(all.history && { "On disk": formatSpan(1000 * all.history.seconds_held) }),
    "Missing pulses": all.missing_pulses,
    "Lost by readers": lostByReaders(all),
    "Bad messages": all.bad_messages,
  };
  // The numbers count what has gone wrong.
  const figure = ([name, value]: [string, string | number]): HTMLElement =>
    element(
      "div",
      "",
      element("dt", "", name),
      element("dd", value && typeof value === "number" ? "bad" : "", String(value)),
    );
  show("figures", ...Object.entries(figures).map(figure));
  show("source", all.source);
  show("record-from", ...breakable(recordFrom(all)));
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
  const alerts = alertsOf(statistics);
  showState(status, alerts.length > 0);
  show("alerts", ...alerts.map((text) => element("p", "alert", text)));
  showFigures(statistics);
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
    if (stale) showState("no answer", true);
  },
});
