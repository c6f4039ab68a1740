// The script of the buffer's page. It runs in the browser, bundled with its parts by scripts/build.js.

import { onAddress } from "../../../page/address.js";
import { byId, element } from "../../../page/dom.js";
import { load, poll, showStale } from "../../../page/poll.js";
import { formatBytes, formatSpan } from "../../../system/format.js";
import type { Statistics, StatisticsView } from "../views.js";
import { showBars, showOutages } from "./bars.js";
import { latest } from "./latest.js";
import { showChannels } from "./table.js";
import "./view/dialog.js";

const REFRESH_MS = 1000;

function showState(state: string, alerts: string[]): void {
  const well = state === "receiving" && alerts.length === 0;
  const degraded = state === "receiving" && !well ? ", degraded" : "";
  document.title = `${well ? "" : "⚠ "}${state}${degraded} · ${byId("source").textContent || "sf-bsread buffer"}`;
  byId("state").textContent = state;
  byId("state").className = state === "receiving" ? "badge good" : "badge";
  byId("alert").textContent = alerts.join(" ");
}

function showFigures(all: Statistics): void {
  const figures = {
    Rate: `${all.rate.toFixed(0)} Hz`,
    "In the ring": formatSpan(1000 * all.seconds_held),
    Memory: formatBytes(all.bytes_held),
    ...(all.history && { "On disk": formatSpan(1000 * all.history.seconds_held) }),
    ...(typeof all.cluster?.lag_seconds === "number" && { "Cluster lag": formatSpan(1000 * all.cluster.lag_seconds) }),
    "Missing pulses": String(all.missing_pulses),
    "Bad messages": String(all.bad_messages),
  };
  byId("source").textContent = all.source;
  byId("figures").replaceChildren(
    ...Object.entries(figures).map(([name, value]) =>
      element("div", "", element("dt", "", name), element("dd", "", value)),
    ),
  );
}

function showRates(rates: readonly number[]): void {
  const top = Math.ceil(Math.max(1, ...rates) * 1.2);
  const start = 300 - rates.length;
  const points = rates.map((rate, index) => `${start + index},${100 - (100 * rate) / top}`).join(" ");
  byId("peak").textContent = String(top);
  byId("line").setAttribute("points", points);
  byId("area").setAttribute("points", `${start},100 ${points} 299,100`);
}

async function refresh(signal: AbortSignal): Promise<void> {
  const { status, statistics } = await load<StatisticsView>("statistics", signal);
  latest.statistics = statistics;
  const { history, cluster, rates } = statistics;
  showFigures(statistics);
  showState(status, [
    ...(history?.degraded ? [`The history is degraded: ${history.degraded}.`] : []),
    ...(cluster?.trouble ? [`The cluster cannot be written to: ${cluster.trouble}.`] : []),
    ...(cluster?.rivals ?? []).map((rival) => `${rival} has this stream's name in the cluster, and another source.`),
  ]);
  showBars(statistics);
  showOutages(statistics);
  showRates(rates);
  // A tab in the background keeps its title true, and has no values decoded.
  if (!document.hidden) await showChannels(signal);
}

const polling = poll({
  everyMs: REFRESH_MS,
  inBackground: true,
  refresh,
  onStale(stale) {
    showStale(stale, "The buffer");
    if (stale) showState("no answer", []);
  },
});
onAddress(polling.again);
