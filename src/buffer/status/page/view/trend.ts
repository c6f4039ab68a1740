// Looking back: the channels in view over a stretch of the ring or the history, which can be zoomed into and taken away.
import { address, go } from "../../../../page/address.js";
import { type Axis, timeAxis } from "../../../../page/axes.js";
import { type Child, element, show } from "../../../../page/dom.js";
import { load, Refusal, urlOf } from "../../../../page/poll.js";
import { formatSpan, plural } from "../../../../system/format.js";
import { firstIndex } from "../../../../system/search.js";
import type { Statistics, StatisticsView } from "../../views.js";
import { latest } from "../latest.js";
import { type Answer, ask, type Moment, valuesPath } from "./answer.js";
import { elementsIn, type Known, loadKnown, namesIn } from "./channels.js";
import { recordCommand } from "./command.js";
import { fillFields, forms, presets, showPresets } from "./controls.js";
import { fineClock, headOf, holeList, laneOf, readingOf } from "./lanes.js";
import { type Lane, Plot } from "./plot.js";
import { stretchIn, zoomed } from "./stretch.js";

/** A stretch that ends now is read again after a pause of this many times its reading, within these bounds. */
const PAUSE = { times: 9, leastMs: 1000, mostMs: 15_000 };
const GIVE_UP_MS = 120_000;
/** /values gives no row with more elements. */
const MOST_ELEMENTS = 100_000;
const CHARACTER_PX = 7.5;
/** The buttons, each with the shares of what is shown that it leads to. `at` is where the cursor is, or the middle. */
const MOVES: Record<string, (at: number) => [number, number]> = {
  Earlier: () => [-0.5, 0.5],
  Later: () => [0.5, 1.5],
  "Zoom in": (at) => [0.75 * at, 0.75 * at + 0.25],
  "Zoom out": (at) => [-3 * at, 4 - 3 * at],
};

type Shown = { names: string[]; answer: Answer; statistics: Statistics };

const plot = new Plot(
  "trend",
  "The values against the time of day. Arrow keys go from pulse to pulse, and + and - zoom.",
);
plot.node.tabIndex = 0;
const part = (tag: string, id: string, className?: string): HTMLElement => element(tag, { id, class: className });
const trouble = element("p", { id: "trend-trouble", class: "alert", role: "alert" });
const [caption, pointed] = [part("span", "caption"), element("span", { id: "pointed", "aria-live": "polite" })];
const [findings, taking] = [part("div", "findings"), part("div", "taking")];
const moves = element(
  "div",
  "moves",
  ...Object.keys(MOVES).map((label) => element("button", { type: "button" }, label)),
);
const drawing = element("div", "", element("p", "ends", caption, pointed), plot.node, moves, findings);
export const trend = element(
  "section",
  "",
  element("div", "bar title", element("h3", "", "Looking back"), presets),
  trouble,
  drawing,
  forms,
  taking,
);

let shown: Shown | null = null;
let drawn: { x: Axis; lanes: Omit<Lane, "head">[] } | null = null;
let known: Known = new Map();
/** The time that is pointed at. */
let cursor: number | null = null;
let reading: AbortController | null = null;

function nearest(moments: readonly Moment[], time: number): number {
  const after = firstIndex(moments.length - 1, (at) => moments[at].time >= time);
  return after > 0 && time - moments[after - 1].time < moments[after].time - time ? after - 1 : after;
}

/** Draws the lanes, with the values at the cursor. A channel that has not been read yet has an empty lane. */
function showLanes(): void {
  if (plot.isDragged) return;
  const names = namesIn(address());
  const { moments = [], binned } = shown?.answer ?? {};
  const moment = cursor === null ? undefined : moments[nearest(moments, cursor)];
  const lanes = names.map((name): Lane => {
    const place = shown?.names.indexOf(name) ?? -1;
    const words = moment && readingOf(moment.cells[place], known.get(name)?.type);
    return { ...(drawn?.lanes[place] ?? { key: name, ticks: [], marks: [] }), head: headOf(name, names, known, words) };
  });
  plot.draw(lanes, drawn?.x.ticks ?? []);
  plot.highlight(moment && drawn ? drawn.x.shareOf(moment.time) : null);
  show(pointed, moment && `${binned ? "From pulse" : "Pulse"} ${moment.pulseId} at ${fineClock(moment.time, 3)}`);
}

function waysToTake({ names, answer, statistics }: Shown): Child[] {
  const large = names.reduce((sum, name) => sum + (elementsIn(known.get(name)) || 1), 0) > MOST_ELEMENTS;
  const href = urlOf(valuesPath(names, answer.stretch, { format: "csv", ...(large && { bins: "1000" }) }));
  const link = element("a", { href, download: "values.csv" }, `Download ${large ? "1000 bins" : "the values"} as CSV`);
  if (statistics.replay_port === null)
    return [element("p", "", link, ". To record the past, a buffer needs its replay port.")];
  const soon =
    !statistics.history && `, while the ring still has them (it holds ${formatSpan(1000 * statistics.seconds_held)})`;
  return [
    element("p", "", link, ", or record them", soon, ":"),
    element(
      "code",
      { id: "command" },
      ...recordCommand(names, answer, statistics).flatMap((piece, at) => [
        at > 0 && " ",
        element("span", "piece", piece),
      ]),
    ),
  ];
}

function draw(): void {
  if (plot.isDragged) return;
  drawn = null;
  if (shown) {
    const { names, answer, statistics } = shown;
    const x = timeAxis(answer.from, answer.to, plot.width / CHARACTER_PX);
    drawn = { x, lanes: names.map((name, place) => laneOf(name, place, answer, x, known, statistics)) };
  }
  showLanes();
  const { answer, statistics } = shown ?? {};
  const decimals = answer && answer.to - answer.from < 10_000 ? 3 : 0;
  const ends = answer && [answer.from, answer.to].map((time) => fineClock(time, decimals)).join(" to ");
  show(caption, answer && `${plural(answer.pulses, "pulse")} from ${ends}`);
  const reason = answer && !answer.stretch.fromOldest && answer.reason;
  show(
    findings,
    reason && element("p", "bad", `Incomplete: ${reason}.`),
    answer && holeList(answer, statistics?.time ?? 0),
  );
  show(taking, ...(shown ? waysToTake(shown) : []));
}

/** Resolves to whether it is to be read again. */
async function read(asked: URLSearchParams, signal: AbortSignal): Promise<boolean> {
  const names = namesIn(asked);
  known = await loadKnown(names, signal);
  const scalars = names.every((name) => elementsIn(known.get(name)) === 1);
  const chosen = ["last", "start", "stop"].some((key) => asked.has(key));
  // All the pixels of a ring of images are looked at only for someone who asks for that.
  drawing.hidden = !chosen && names.length === 1 && elementsIn(known.get(names[0])) > 1;
  showPresets(drawing.hidden ? null : (asked.get("last") ?? (chosen ? null : "ring")));
  if (drawing.hidden) return false;
  const { statistics } = await load<StatisticsView>("statistics", signal);
  const stretch = stretchIn(asked, statistics);
  const answer = await ask(names, stretch, { bins: Math.max(200, Math.round(plot.width)), scalars }, signal);
  shown = { names, answer, statistics };
  return stretch.live;
}

async function keepReading(asked: URLSearchParams, signal: AbortSignal): Promise<void> {
  for (let again = true; again && !signal.aborted; ) {
    const began = performance.now();
    const patient = AbortSignal.any([signal, AbortSignal.timeout(GIVE_UP_MS)]);
    const result = document.hidden ? true : await read(asked, patient).catch((error: Error) => error);
    if (signal.aborted) return;
    const failure = result instanceof Error ? result : null;
    const told = failure instanceof Refusal || failure instanceof RangeError;
    if (told || drawing.hidden) shown = null;
    show(trouble, failure && (told ? failure.message : "The buffer does not answer."));
    drawing.classList.toggle("stale", failure !== null || document.hidden);
    if (!document.hidden) drawing.removeAttribute("aria-busy");
    draw();
    again = result !== false;
    const pauseMs = Math.min(PAUSE.mostMs, PAUSE.times * (performance.now() - began));
    await new Promise((wake) => setTimeout(wake, Math.max(PAUSE.leastMs, pauseMs)));
  }
}

/** Until the answer comes, the plot of the same first channel stays, greyed. */
export function showTrend(asked: URLSearchParams): void {
  reading?.abort();
  const [first] = namesIn(asked);
  if (first !== shown?.names[0]) [shown, cursor] = [null, null];
  if (!first) return;
  reading = new AbortController();
  fillFields(asked);
  show(trouble);
  drawing.classList.add("stale");
  drawing.setAttribute("aria-busy", "true");
  draw();
  show(caption, "Reading…");
  void keepReading(asked, reading.signal);
}

export function noteChannels(now: Known): void {
  known = now;
  showLanes();
}

/** It goes from the address's stretch if that is still being read, so that each of several quick steps counts. */
function move(label: string): void {
  if (!shown) return;
  const { answer, statistics } = shown;
  const asked = drawing.hasAttribute("aria-busy") ? stretchIn(address(), statistics) : answer;
  const [from, to] = [asked.from ?? answer.from, asked.to ?? answer.to];
  const at = cursor !== null && cursor >= from && cursor <= to ? (cursor - from) / (to - from) : 0.5;
  go(zoomed({ from, to }, ...MOVES[label](at), latest.statistics?.time ?? statistics.time));
}

moves.addEventListener("click", ({ target }) => target instanceof HTMLButtonElement && move(target.textContent));
plot.onDrag = (first, last) => shown && go(zoomed(shown.answer, first, last, shown.statistics.time));
plot.onPoint = (share) => {
  cursor = share === null || !shown ? null : shown.answer.from + share * (shown.answer.to - shown.answer.from);
  showLanes();
};
plot.node.addEventListener("keydown", (event) => {
  const moments = shown?.answer.moments ?? [];
  const step = { ArrowLeft: -1, ArrowRight: 1, PageUp: -20, PageDown: 20 }[event.key];
  const zoom = { "+": "Zoom in", "=": "Zoom in", "-": "Zoom out" }[event.key];
  if (event.altKey || event.ctrlKey || event.metaKey || !(step || zoom)) return;
  event.preventDefault();
  if (zoom) return move(zoom);
  const at = cursor === null ? moments.length >> 1 : nearest(moments, cursor) + (step ?? 0);
  cursor = moments[Math.max(0, Math.min(moments.length - 1, at))]?.time ?? null;
  showLanes();
});
addEventListener("resize", () => shown && draw());
