// The ring and the history as bars along time, with their holes. Below each bar its holes are listed, for keyboard and touch.
import { describeCauses } from "../../../account/words.js";
import { byId, type Child, element, show } from "../../../page/dom.js";
import { clock } from "../../../page/words.js";
import { formatSpan, plural } from "../../../system/format.js";
import type { HoleMapView, Spot } from "../hole-map.js";
import type { HolesView } from "../holes.js";
import type { Statistics } from "../views.js";

/** The survey of a live stream is always a moment behind. */
const SURVEY_LAG_MS = 500;

const keyOf = ({ first_pulse_id, since }: Spot): string => `${first_pulse_id} ${Math.round(since)}`;

function wordsFor({ since, first_pulse_id: first, last_pulse_id: last, holes, missing, causes }: Spot): string[] {
  const lacking = missing > 0 ? `${plural(missing, "pulse")} missing` : "pulses may be missing";
  const ids = first === last ? String(first) : `${first} to ${last}`;
  return [clock(since), holes > 1 ? `${lacking} in ${holes} holes` : lacking, ids, describeCauses(causes)];
}

function summaryOf(spots: readonly Spot[], unsurveyedMs: number): Child[] {
  const total = (key: "holes" | "missing"): number => spots.reduce((sum, spot) => sum + spot[key], 0);
  const missing = total("missing") > 0 ? `, ${plural(total("missing"), "pulse")} missing` : "";
  const found = spots.length > 0 ? `${plural(total("holes"), "hole")}${missing}` : "No holes";
  return [
    element("span", spots.length > 0 ? "bad" : "muted", found),
    unsurveyedMs > 0 &&
      element("span", "warn", ` so far; of the last ${formatSpan(unsurveyedMs)}, that is not known yet`),
  ];
}

/** The hole that was last tapped. */
let chosen: string | undefined;

function showBar(name: string, map: HoleMapView, { time, newest }: HolesView, outSince: number | undefined): void {
  const { oldest, spots } = map;
  show(`${name}-oldest`, oldest ? `${clock(oldest.time)}, pulse ${oldest.pulse_id}` : "empty");
  show(`${name}-newest`, oldest && newest && `pulse ${newest.pulse_id}`);
  const start = oldest?.time ?? time;
  const stretch = (kind: string, since: number, until: number, title: string, key = kind): HTMLElement => {
    const [left, right] = [since, until].map((at) => Math.max(0, (100 * (at - start)) / Math.max(1, time - start)));
    const style = `left: min(${left}%, 100% - 2px); width: ${right - left}%`;
    return element("span", { key, class: `${kind}${key === chosen ? " chosen" : ""}`, title, style });
  };
  const surveyed = Math.max(start, map.surveyed_until ?? start);
  const unsurveyed = oldest && newest && newest.time - surveyed > SURVEY_LAG_MS ? newest.time - surveyed : 0;
  byId(name).classList.toggle("empty", !oldest);
  show(
    name,
    unsurveyed > 0 && stretch("unsurveyed", surveyed, time, "Not known yet"),
    ...spots.map((spot) => stretch("hole", spot.since, spot.until, wordsFor(spot).join(", "), keyOf(spot))),
    oldest && outSince !== undefined && stretch("outage", outSince, time, "An outage is going on"),
  );
  const list = byId(`${name}-holes`);
  list.hidden = !oldest;
  show(list.firstElementChild as HTMLElement, ...summaryOf(spots, unsurveyed));
  const row = (spot: Spot): HTMLElement =>
    element(
      "li",
      { key: keyOf(spot), class: keyOf(spot) === chosen && "chosen" },
      ...wordsFor(spot).map((text) => element("span", "", text)),
    );
  show(list.lastElementChild as HTMLElement, ...spots.map(row).reverse());
}

export function showBars({ outages }: Statistics, holes: HolesView): void {
  const outSince = outages.findLast(({ before_pulse_id }) => before_pulse_id === null)?.since;
  const goingOn = outages[0]?.until === null ? outSince : undefined;
  showBar("ring", holes.ring, holes, goingOn);
  byId("on-disk").hidden = !holes.history;
  if (holes.history) showBar("history", holes.history, holes, goingOn);
}

// A hole may be two pixels wide, so a tap anywhere on a bar means the nearest.
for (const name of ["ring", "history"]) {
  byId(name).addEventListener("click", ({ clientX }) => {
    const distance = (hole: Element): number => {
      const { left, right } = hole.getBoundingClientRect();
      return Math.max(left - clientX, clientX - right);
    };
    const holes = [...byId(name).querySelectorAll<HTMLElement>(".hole")];
    chosen = holes.sort((a, b) => distance(a) - distance(b))[0]?.dataset.key;
    for (const each of document.querySelectorAll<HTMLElement>(".span [data-key], .holes [data-key]"))
      each.classList.toggle("chosen", each.dataset.key === chosen);
    const list = byId(`${name}-holes`) as HTMLDetailsElement;
    list.open = true;
    list.querySelector(".chosen")?.scrollIntoView({ block: "nearest" });
  });
}
