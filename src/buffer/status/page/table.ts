// The table of channels. A row is a link to the channel's view.
import { address, bindField, linkTo, onAddress } from "../../../page/address.js";
import { breakable, byId, element, show } from "../../../page/dom.js";
import { poll } from "../../../page/poll.js";
import { clock, figure, hertz } from "../../../page/words.js";
import { formatSpan } from "../../../system/format.js";
import { elementsIn, FRESH_MS, type Listed, loadChannels } from "./listed.js";

const REFRESH_MS = 1000;
const MAX_ROWS = 200;

function valueText(channel: Listed): string {
  const { value, last_seen } = channel;
  if (value === null || value === undefined) return last_seen === null ? "none yet" : "–";
  if (!Array.isArray(value)) return figure(value);
  return value.map(figure).join(", ") + (elementsIn(channel) === value.length ? "" : ", …");
}

function paceOf({ rate, last_seen, silent, ageMs }: Listed): string {
  if (silent) return last_seen === null ? "silent" : `silent since ${clock(1000 * last_seen)}`;
  const age = `last ${formatSpan(ageMs).replace(/\.\d s/, " s")} ago`;
  return [rate > 0 && hertz(rate), ageMs > FRESH_MS && age].filter(Boolean).join(", ");
}

function row(channel: Listed): HTMLElement {
  const { name, type, shape, silent } = channel;
  return element(
    "tr",
    { key: name },
    element("td", "name", element("a", { href: linkTo({ channel: name }) }, ...breakable(name))),
    element("td", "", type),
    element("td", "", shape.join(" × ")),
    element("td", silent ? "bad" : "", paceOf(channel)),
    element("td", silent ? "value stale" : "value", valueText(channel)),
  );
}

async function refresh(signal: AbortSignal): Promise<void> {
  const match = encodeURIComponent(address().get("filter") ?? "");
  const { channels, total, silent, matching } = await loadChannels(`values=${MAX_ROWS}&match=${match}`, signal);
  show("channels", ...channels.map(row));
  const more = matching > channels.length ? "; filter to find the others" : "";
  show("shown", `${channels.length} of ${total} shown, ${silent} silent${more}`);
}

// Values wait for their share of the buffer's time, so the table may be stale while the rest is not.
const polling = poll({
  everyMs: REFRESH_MS,
  refresh,
  onStale(stale) {
    byId("table").classList.toggle("stale", stale !== null);
    if (stale) show("shown", `${stale.refusal ?? ""} ${stale.words}`.trim());
  },
});
onAddress(polling.again);
bindField(byId("filter") as HTMLInputElement, "filter");
byId("channels").addEventListener("click", ({ target }) => {
  const cell = target as HTMLElement;
  if (!cell.closest("a") && getSelection()?.isCollapsed) cell.closest("tr")?.querySelector("a")?.click();
});
