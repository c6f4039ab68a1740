// The streams with their twins, and the channels that a search has found in them.
import { breakable, type Child, element, show } from "../../page/dom.js";
import { hertz } from "../../page/words.js";
import { formatSpan, plural } from "../../system/format.js";
import type { FoundView, StreamsView } from "../glance.js";

type Stream = StreamsView["streams"][number];
type Buffer = Stream["buffers"][number];

/** A stream that was stopped a while ago has no problems. */
export function colourOf({ state, problems }: Stream): string {
  if (state === "receiving") return problems.length === 0 ? "good" : "warn";
  return state === "stopped" && problems.length === 0 ? "muted" : "bad";
}

/** A buffer at the broker's loopback is on the host that this page came from. */
function pageOf({ address, rest_port, state }: Buffer): string | null {
  const [, host] = /^tcp:\/\/([\w.-]+|\[[\w:.]+\]):\d+$/.exec(address) ?? [];
  if (!host || rest_port === null || state === "dead" || state === "stopped") return null;
  return `http://${/^(localhost|127\.[\d.]+|\[::1\])$/.test(host) ? location.hostname : host}:${rest_port}/`;
}

const linked = (href: string | null, text: string): HTMLElement =>
  element(href ? "a" : "span", { href }, ...breakable(text));

function bufferLine(buffer: Buffer): HTMLElement {
  const { address, state, degraded } = buffer;
  const remark = state !== "receiving" ? state : degraded.length > 0 && "degraded";
  const name = linked(pageOf(buffer), address.replace("tcp://", ""));
  return element("div", { key: address }, name, remark && element("span", "bad", ` ${remark}`));
}

function rowsOf(stream: Stream, now: number): Child[] {
  const { name, state, rate, channels, oldest_time, buffers, problems } = stream;
  const pace = state === "receiving" && rate !== null ? `, ${hertz(rate)}` : "";
  const row = element(
    "tr",
    { key: name, class: problems.length > 0 && "troubled" },
    element("td", "", element("span", "name", ...breakable(name))),
    element("td", colourOf(stream), state + pace),
    element("td", "", plural(channels, "channel")),
    element("td", "", oldest_time !== null && `${formatSpan(now - oldest_time)} back`),
    element("td", "buffers", ...buffers.map(bufferLine)),
  );
  const told = element("td", { colspan: "5", class: colourOf(stream) }, problems.join(" "));
  return [row, problems.length > 0 && element("tr", { key: `problems of ${name}`, class: "problems" }, told)];
}

export function showStreams({ streams, time }: StreamsView): void {
  show("streams", ...streams.flatMap((stream) => rowsOf(stream, time)));
}

/** Each channel is a link to its view on a buffer's page. */
export function showFound(found: FoundView | null, { streams }: StreamsView): void {
  const items = (found?.channels ?? []).map(({ name, stream: streamName, silent }) => {
    const stream = streams.find((each) => each.name === streamName);
    const page = stream?.buffers.map(pageOf).find(Boolean);
    return element(
      "li",
      { key: `${streamName} ${name}` },
      linked(page ? `${page}#${new URLSearchParams({ channel: name })}` : null, name),
      element(
        "span",
        "stream",
        ...breakable(streamName),
        " ",
        stream &&
          (silent && stream.state === "receiving"
            ? element("span", "bad", "silent")
            : element("span", colourOf(stream), stream.state)),
      ),
    );
  });
  show("channels", ...items);
  const total = streams.reduce((sum, { channels }) => sum + channels, 0);
  const more = found && found.matching > items.length ? `; the first ${items.length} are shown` : "";
  const lacking = streams.filter(({ state }) => state === "dead" || state === "unknown").map(({ name }) => name);
  const doubt = found && lacking.length > 0 ? `; there may be more in ${lacking.join(", ")}` : "";
  show("shown", found ? `${found.matching} of ${found.total} match${more}${doubt}` : `${total} in all`);
}
