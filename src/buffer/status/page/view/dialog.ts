// The view of the channels that the address names: the first one's latest value, and all of them over time.
import { go, onAddress } from "../../../../page/address.js";
import { breakable, element, show } from "../../../../page/dom.js";
import { load, type Poll, poll, Refusal, staleWords } from "../../../../page/poll.js";
import type { ValueView } from "../../values.js";
import { type Known, loadKnown, namesIn } from "./channels.js";
import { present, showPresent } from "./present.js";
import { NO_STRETCH } from "./stretch.js";
import { showTrend, trend } from "./trend.js";

const REFRESH_MS = 400;

const title = element("h2", { id: "viewed" });
const staleness = element("p", { id: "view-stale", class: "alert", role: "alert" });
const top = element(
  "form",
  { id: "view-top", method: "dialog", class: "bar title" },
  title,
  element("button", "", "Close"),
  staleness,
);
const body = element("div", "", present, trend);
const dialog = element("dialog", { id: "view", "aria-labelledby": "viewed" }, top, body) as HTMLDialogElement;
document.body.append(dialog);

let viewed: string[] = [];
let polling: Poll | null = null;
let noteChannels = (_known: Known): void => {};
/** What the mouse last went down on, not counting second clicks. Null until that has happened in the open view. */
let pressed: EventTarget | null = null;

async function refresh(signal: AbortSignal): Promise<void> {
  const [name] = viewed;
  const known = await loadKnown(viewed, signal);
  noteChannels(known);
  const path = `value?series=false&channel=${encodeURIComponent(name)}`;
  const view = known.has(name)
    ? await load<{ channel: ValueView }>(path, signal).then(
        ({ channel }) => channel,
        (error: unknown) => (error instanceof Refusal ? error.message : Promise.reject(error)),
      )
    : "No latest value: the stream is not sending this channel now.";
  showPresent(name, view, known);
}

function open(name: string): Poll {
  title.replaceChildren(element("span", "", ...breakable(name)));
  showPresent(name, "", new Map());
  if (!dialog.open) {
    pressed = null;
    dialog.showModal();
  }
  return poll({
    everyMs: REFRESH_MS,
    refresh,
    onStale(stale) {
      body.classList.toggle("stale", stale !== null);
      show(staleness, stale && staleWords(stale, "The buffer"));
    },
  });
}

onAddress((address) => {
  const [before] = viewed;
  viewed = namesIn(address);
  noteChannels = showTrend(address);
  if (viewed[0] === before) polling?.again();
  else {
    polling?.stop();
    polling = viewed.length > 0 ? open(viewed[0]) : null;
  }
  if (viewed.length === 0) dialog.close();
});
dialog.addEventListener("close", () => dialog.open || viewed.length === 0 || go({ channel: null, ...NO_STRETCH }));

// The second half of the double click that opened the view lands on whatever has come to lie there, and means nothing.
for (const type of ["mousedown", "click"] as const) {
  const sift = (event: MouseEvent): void => {
    if (type === "mousedown" && event.detail <= 1) pressed = event.target;
    if (event.detail > 1 && !pressed) {
      event.preventDefault();
      event.stopPropagation();
    } else if (type === "click" && event.target === dialog && pressed === dialog) dialog.close();
  };
  dialog.addEventListener(type, sift, { capture: true });
}
