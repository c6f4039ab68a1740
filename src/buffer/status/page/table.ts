// The table of channels. A row is a link to the channel's view.
import { address, bindField, linkTo } from "../../../page/address.js";
import { breakable, byId, element, show } from "../../../page/dom.js";
import { load } from "../../../page/poll.js";
import { clock, figure } from "../../../page/words.js";
import type { ChannelsView } from "../channels.js";

type Listed = ChannelsView["channels"][number];

const MAX_ROWS = 200;

function valueText({ value, shape, last_seen }: Listed): string {
  if (value === null || value === undefined) return last_seen === null ? "none yet" : "–";
  if (!Array.isArray(value)) return figure(value);
  const length = shape.reduce((product, side) => product * side);
  return value.map(figure).join(", ") + (length === value.length ? "" : ", …");
}

function row(channel: Listed): HTMLElement {
  const { name, type, shape, rate, last_seen, silent } = channel;
  const pace = !silent ? `${rate} Hz` : last_seen === null ? "silent" : `silent since ${clock(1000 * last_seen)}`;
  return element(
    "tr",
    { key: name, class: silent && "bad" },
    element("td", "name", element("a", { href: linkTo({ channel: name }) }, ...breakable(name))),
    ...[type, shape.join(" × "), pace].map((text) => element("td", "", text)),
    element("td", "value", valueText(channel)),
  );
}

export async function showChannels(signal: AbortSignal): Promise<void> {
  const match = encodeURIComponent(address().get("filter") ?? "");
  const { channels, total, silent, matching } = await load<ChannelsView>(
    `channels?values=${MAX_ROWS}&match=${match}`,
    signal,
  );
  show("channels", ...channels.map(row));
  const more = matching > channels.length ? "; filter to find the others" : "";
  show("shown", `${channels.length} of ${total} shown, ${silent} silent${more}`);
}

bindField(byId("filter") as HTMLInputElement, "filter");
byId("channels").addEventListener("click", ({ target }) => {
  const cell = target as HTMLElement;
  if (!cell.closest("a") && getSelection()?.isCollapsed) cell.closest("tr")?.querySelector("a")?.click();
});
