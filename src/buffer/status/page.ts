// The script of the buffer's page. It runs in the browser. Senders' text only ever becomes text nodes.
import type { ChannelsView, StatisticsView } from "./views.js";

type Statistics = StatisticsView["statistics"];

const MAX_ROWS = 500;
const byId = (id: string): HTMLElement => document.getElementById(id) as HTMLElement;
const filter = byId("filter") as HTMLInputElement;
let channels: ChannelsView["channels"] = [];

function element(tag: string, ...children: (Node | string)[]): HTMLElement {
  const made = document.createElement(tag);
  made.append(...children);
  return made;
}

const bytes = (count: number): string =>
  count >= 2 ** 30 ? `${(count / 2 ** 30).toFixed(1)} GiB` : `${(count / 2 ** 20).toFixed(1)} MiB`;

function span(seconds: number): string {
  if (seconds < 120) return `${seconds.toFixed(1)} s`;
  return seconds < 7200 ? `${Math.round(seconds / 60)} min` : `${(seconds / 3600).toFixed(1)} h`;
}

function showState(state: string, alert: string): void {
  byId("state").textContent = state;
  byId("state").className = state === "receiving" ? "badge receiving" : "badge";
  byId("alert").textContent = alert;
  byId("alert").hidden = !alert;
}

function showFigures(all: Statistics): void {
  const figures = {
    Rate: `${all.rate.toFixed(0)} Hz`,
    "In the ring": span(all.seconds_held),
    Memory: bytes(all.bytes_held),
    ...(all.history && { "On disk": span(all.history.seconds_held) }),
    Gaps: String(all.gaps),
    "Bad messages": String(all.bad_messages),
  };
  byId("source").textContent = all.source;
  byId("figures").replaceChildren(
    ...Object.entries(figures).map(([name, value]) => element("div", element("dt", name), element("dd", value))),
  );
}

function showRing(all: Statistics): void {
  byId("oldest").textContent = all.messages_held ? `oldest pulse ${all.oldest_pulse_id}` : "empty";
  byId("newest").textContent = all.messages_held ? `newest pulse ${all.newest_pulse_id}` : "";
  const rows = all.readers.map(({ name, pulse_id, lag_messages: lag }) => {
    const label = element(
      "span",
      lag === null ? `${name}: waiting for its start` : `${name}: at ${pulse_id ?? "the start"}, ${lag} behind`,
    );
    const behind = Math.min(100, (100 * (lag ?? 0)) / Math.max(1, all.messages_held));
    const edge = lag === null ? "0" : "3px";
    // The label hangs towards the middle from the reader's place.
    Object.assign(
      label.style,
      behind < 50
        ? { right: `${behind}%`, borderRightWidth: edge }
        : { left: `${100 - behind}%`, borderLeftWidth: edge },
    );
    return Object.assign(element("div", label), { className: "reader" });
  });
  byId("readers").replaceChildren(...rows);
}

function showRates(rates: readonly number[]): void {
  const top = Math.ceil(Math.max(1, ...rates) * 1.2);
  const start = 300 - rates.length;
  const points = rates.map((rate, index) => `${start + index},${100 - (100 * rate) / top}`).join(" ");
  byId("peak").textContent = String(top);
  byId("line").setAttribute("points", points);
  byId("area").setAttribute("points", `${start},100 ${points} 299,100`);
}

function showChannels(): void {
  const wanted = filter.value.trim().toLowerCase();
  const matching = channels.filter(({ name }) => name.toLowerCase().includes(wanted));
  const rows = matching.slice(0, MAX_ROWS).map(({ name, type, shape, rate, last_seen, silent }) => {
    const seen = last_seen === null ? "never" : new Date(last_seen * 1000).toLocaleTimeString();
    const cells = [name, type, shape.join(" × "), silent ? "silent" : `${rate} Hz`, seen].map((text) =>
      element("td", text),
    );
    return Object.assign(element("tr", ...cells), { className: silent ? "silent" : "" });
  });
  byId("channels").replaceChildren(...rows);
  byId("shown").textContent =
    `${rows.length} of ${channels.length} shown, ${channels.filter(({ silent }) => silent).length} silent`;
}

async function load<T>(path: string): Promise<T> {
  // Built from the origin, as an address with a password in it cannot be fetched.
  const response = await fetch(location.origin + location.pathname + path, { signal: AbortSignal.timeout(3000) });
  if (!response.ok) throw new Error(`HTTP ${response.status}`);
  return response.json();
}

async function refresh(): Promise<void> {
  try {
    const [{ status, statistics }, listed] = await Promise.all([
      load<StatisticsView>("statistics"),
      load<ChannelsView>("channels"),
    ]);
    const degraded = statistics.history?.degraded;
    showState(status, degraded ? `The history is degraded: ${degraded}.` : "");
    showFigures(statistics);
    showRing(statistics);
    showRates(statistics.rates);
    channels = listed.channels;
    showChannels();
  } catch {
    showState("no answer", "The buffer does not answer. What is shown is out of date.");
  }
  setTimeout(refresh, 1000);
}

filter.addEventListener("input", showChannels);
void refresh();
