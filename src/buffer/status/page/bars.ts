// The ring and the history as bars along time, with their holes, and the readers' places in the ring.

import { byId, element } from "../../../page/dom.js";
import { clock } from "../../../page/words.js";
import { formatSpan } from "../../../system/format.js";
import type { Statistics } from "../views.js";

type Oldest = Pick<Statistics, "oldest_pulse_id" | "oldest_time">;
type Gap = { since: number; until: number; title: string };

/** Outages are known by their times. Other holes are known by their ids, which run evenly along the bar. */
function gapsOf(all: Statistics, firstId: number, firstTime: number): Gap[] {
  const outages = all.outages.filter(
    ({ after_pulse_id, before_pulse_id }) => before_pulse_id !== after_pulse_id + all.step,
  );
  const ids = (all.newest_pulse_id ?? firstId) - firstId;
  const timeOf = (id: number): number => firstTime + ((id - firstId) / ids) * ((all.newest_time ?? 0) - firstTime);
  const holes = all.holes.filter(
    (hole) =>
      ids > 0 &&
      !outages.some(
        ({ after_pulse_id, before_pulse_id }) =>
          after_pulse_id < hole.first_pulse_id && hole.last_pulse_id < (before_pulse_id ?? 0),
      ),
  );
  return [
    ...outages.map(({ since, until, after_pulse_id }) => ({
      since,
      until: until ?? all.time,
      title: `Nothing came for ${formatSpan((until ?? all.time) - since)} after pulse ${after_pulse_id}`,
    })),
    ...holes.map(({ first_pulse_id: first, last_pulse_id: last }) => ({
      since: timeOf(first),
      until: timeOf(last + 1),
      title: `Pulses ${first} to ${last} are missing`,
    })),
  ];
}

function showBar(name: string, all: Statistics, { oldest_pulse_id: id, oldest_time: time }: Oldest): void {
  const empty = id === null || time === null;
  byId(`${name}-oldest`).textContent = empty ? "empty" : `${clock(time)}, pulse ${id}`;
  byId(`${name}-newest`).textContent = all.newest_pulse_id === null ? "" : `pulse ${all.newest_pulse_id}`;
  byId(name).classList.toggle("empty", empty);
  const percent = (at: number): number => (empty ? 0 : Math.max(0, (100 * (at - time)) / (all.time - time)));
  const gaps = empty ? [] : gapsOf(all, id, time).filter(({ until }) => until > time);
  byId(name).replaceChildren(
    ...gaps.map(({ since, until, title }) => {
      const hole = Object.assign(element("span", "hole"), { title });
      Object.assign(hole.style, { left: `${percent(since)}%`, width: `${percent(until) - percent(since)}%` });
      return hole;
    }),
  );
}

function readerRow(
  { name, file, range, pulse_id, lag_messages: lag }: Statistics["readers"][number],
  held: number,
): HTMLElement {
  const mark = element("span", "mark");
  mark.style.right = `${Math.min(100, (100 * (lag ?? 0)) / Math.max(1, held))}%`;
  const place = lag === null ? "waiting for its start" : `at ${pulse_id ?? "the start"}, ${lag} behind`;
  const shortRange = range?.replace(/\d{4}-\S+/g, (time) => clock(Date.parse(time)));
  const details = [shortRange, place, file && name].filter(Boolean).join(" · ");
  return element(
    "div",
    "reader",
    lag === null ? "" : mark,
    element("b", "", file ?? name),
    " ",
    element("span", "muted", details),
  );
}

export function showBars(all: Statistics): void {
  showBar("ring", all, all);
  byId("readers").replaceChildren(...all.readers.map((reader) => readerRow(reader, all.messages_held)));
  byId("on-disk").hidden = !all.history;
  if (all.history) showBar("history", all, all.history);
}

const CAUSES = {
  source: "the source sent nothing",
  link: "the link to the source was down",
  restart: "the buffer was not running",
};
const LISTED_OUTAGES = 10;

export function showOutages({ outages, time }: Statistics): void {
  const rows = outages.slice(0, LISTED_OUTAGES).map(({ since, until, cause, after_pulse_id }) => {
    const length = formatSpan((until ?? time) - since) + (until === null ? " so far" : "");
    const cells = [clock(since), length, CAUSES[cause], `after pulse ${after_pulse_id}`];
    return element("li", until === null ? "bad" : "", ...cells.map((text) => element("span", "", text)));
  });
  byId("outages").replaceChildren(...(rows.length > 0 ? rows : [element("li", "muted", "None so far.")]));
}
