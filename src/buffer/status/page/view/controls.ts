// The ways to choose what the view shows, other than by dragging. Each of them only changes the address.
import { address, go, linkTo } from "../../../../page/address.js";
import { element, show } from "../../../../page/dom.js";
import { latest } from "../latest.js";
import { loadChannels } from "../listed.js";
import { namesIn } from "./channels.js";
import { NO_STRETCH, PRESETS, typedStretch } from "./stretch.js";

const SUGGESTED = 20;

const field = (id: string, attributes: Record<string, string>): HTMLInputElement =>
  element("input", { id, autocomplete: "off", spellcheck: "false", ...attributes }) as HTMLInputElement;

export const presets = element("nav", { id: "presets", class: "bar", "aria-label": "Stretches up to now" });
const start = field("start", { placeholder: "14:30 or a pulse id" });
const stop = field("stop", { placeholder: "now" });
const added = field("added", { list: "suggested", placeholder: "Another channel", "aria-label": "Another channel" });
const suggested = element("datalist", { id: "suggested" });
const complaint = element("p", { id: "complaint", class: "alert", role: "alert" });

const ends = element(
  "form",
  "",
  element("label", "", "From", start),
  element("label", "", "to", stop),
  element("button", "", "Show"),
);
const adding = element("form", "", added, suggested, element("button", "", "Add"));
export const forms = element("div", "forms", ends, adding, complaint);

/** `chosen` is the preset that is shown, if any. */
export function showPresets(chosen: string | null): void {
  const links = Object.entries(PRESETS).map(([last, label]) =>
    element("a", { href: linkTo({ ...NO_STRETCH, last }), "aria-current": last === chosen && "true" }, label),
  );
  show(presets, ...links);
}

export function fillFields(now: URLSearchParams): void {
  const zone = /[+-]\d\d:\d\d$/;
  for (const each of [start, stop]) {
    const text = now.get(each.id) ?? "";
    const isLocal = zone.test(text) && new Date(text).getTime() === new Date(text.replace(zone, "")).getTime();
    each.value = isLocal ? text.replace(zone, "").replace("T", " ") : text;
  }
  show(complaint);
}

ends.addEventListener("submit", (event) => {
  event.preventDefault();
  try {
    show(complaint);
    if (latest.statistics) go(typedStretch(start.value, stop.value, latest.statistics));
  } catch (error) {
    show(complaint, (error as Error).message);
  }
});

async function matching(typed: string): Promise<string[]> {
  const query = `values=${SUGGESTED}&match=${encodeURIComponent(typed)}`;
  return (await loadChannels(query).catch(() => null))?.channels.map(({ name }) => name) ?? [];
}

added.addEventListener("input", async () => {
  const typed = added.value;
  const names = await matching(typed);
  if (typed === added.value) show(suggested, ...names.map((value) => element("option", { value })));
});

// A part of a name will do, if only one channel has it. A name that none has may still be in the history.
adding.addEventListener("submit", async (event) => {
  event.preventDefault();
  const typed = added.value.trim();
  if (!typed) return;
  added.value = "";
  const names = await matching(typed);
  go({ channel: [...new Set([...namesIn(address()), names.length === 1 ? names[0] : typed])] });
});
