// The table of channels. Its rows stay in place from one refresh to the next, so that they can be clicked and copied.
import type { ChannelsView } from "../channels.js";
import { byId, clock, element, figure, load } from "./dom.js";
import { openView } from "./view.js";

type Listed = ChannelsView["channels"][number];

const MAX_ROWS = 200;
const filter = byId("filter") as HTMLInputElement;
let rows = new Map<string, HTMLElement>();

function valueText({ value, shape, last_seen }: Listed): string {
  if (value === null || value === undefined) return last_seen === null ? "none yet" : "–";
  if (!Array.isArray(value)) return figure(value);
  const length = shape.reduce((product, side) => product * side);
  return value.map(figure).join(", ") + (length === value.length ? "" : ", …");
}

function makeRow(name: string): HTMLElement {
  // A long name may break after each of its parts, and nowhere else.
  const parts = name.split(/(?<=[:_./-])/).flatMap((part) => [part, document.createElement("wbr")]);
  const cells = ["type", "shape", "rate", "value"].map((column) => element("td", column));
  const row = element("tr", "", element("td", "name", element("button", "", ...parts)), ...cells);
  row.addEventListener("click", () => openView(name));
  return row;
}

function fillRow(channel: Listed): HTMLElement {
  const { name, type, shape, rate, last_seen, silent } = channel;
  const row = rows.get(name) ?? makeRow(name);
  const pace = !silent ? `${rate} Hz` : last_seen === null ? "silent" : `silent since ${clock(1000 * last_seen)}`;
  for (const [at, text] of [type, shape.join(" × "), pace, valueText(channel)].entries()) {
    if (row.children[at + 1].textContent !== text) row.children[at + 1].textContent = text;
  }
  row.className = silent ? "bad" : "";
  return row;
}

export async function showChannels(): Promise<void> {
  const match = filter.value;
  const { channels, total, silent, matching } = await load<ChannelsView>(
    `channels?values=${MAX_ROWS}&match=${encodeURIComponent(match)}`,
  );
  if (match !== filter.value) return;
  const shown = channels.map(fillRow);
  rows = new Map(channels.map(({ name }, at) => [name, shown[at]]));
  const body = byId("channels");
  if (body.children.length !== shown.length || shown.some((row, at) => row !== body.children[at]))
    body.replaceChildren(...shown);
  const more = matching > shown.length ? "; filter to find the others" : "";
  byId("shown").textContent = `${shown.length} of ${total} shown, ${silent} silent${more}`;
}

filter.addEventListener("input", () => showChannels().catch(() => {}));
