// Looking back: the channels in view over a stretch of the ring or the history, which can be zoomed into and taken away.
import { go } from "../../../../page/address.js";
import { type Axis, timeAxis } from "../../../../page/axes.js";
import { element, show } from "../../../../page/dom.js";
import { type Poll, poll, type Stale } from "../../../../page/poll.js";
import { plural } from "../../../../system/format.js";
import { firstIndex } from "../../../../system/search.js";
import { latest } from "../latest.js";
import { elementsIn } from "../listed.js";
import { type Answer, ask, type Moment } from "./answer.js";
import { type Known, namesIn } from "./channels.js";
import { fillFields, forms, presets, showPresets } from "./controls.js";
import { gapList, gapsIn, verdictOn } from "./gaps.js";
import { headOf, laneOf, readingOf } from "./lanes.js";
import { type Lane, Plot } from "./plot.js";
import { fineClock, stretchIn, zoomed } from "./stretch.js";
import { waysToTake } from "./taking.js";

const REFRESH_MS = 1000;
/** To spare the buffer, a stretch that ends now is read again after this many times its reading took, up to a limit. */
const PAUSE = { times: 9, mostMs: 15_000 };
const GIVE_UP_MS = 120_000;
const CHARACTER_PX = 7.5;

/** Gives the shares of what is shown that it leads to. `at` is where the cursor is, or the middle. */
type Move = (at: number) => [number, number];
const earlier: Move = () => [-0.5, 0.5];
const later: Move = () => [0.5, 1.5];
const zoomIn: Move = (at) => [0.75 * at, 0.75 * at + 0.25];
const zoomOut: Move = (at) => [-3 * at, 4 - 3 * at];

function button(label: string, move: Move): HTMLElement {
  const made = element("button", { type: "button" }, label);
  made.addEventListener("click", () => look.move(move));
  return made;
}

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
  button("Earlier", earlier),
  button("Later", later),
  button("Zoom in", zoomIn),
  button("Zoom out", zoomOut),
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

function nearest(moments: readonly Moment[], time: number): number {
  const after = firstIndex(moments.length - 1, (at) => moments[at].time >= time);
  return after > 0 && time - moments[after - 1].time < moments[after].time - time ? after - 1 : after;
}

/** The look at what one address asks for. Until its answer comes, that of the look before stays, greyed. */
class Look {
  private readonly names: string[];
  private known: Known = new Map();
  private answer: Answer | null = null;
  private answered: boolean;
  private drawn: { x: Axis; lanes: Lane[] } | null = null;
  /** The time that is pointed at. */
  private cursor: number | null = null;
  private polling: Poll | null = null;
  private stale: Stale | null = null;
  private pauseMs = 0;

  constructor(
    private readonly asked: URLSearchParams,
    before?: Look,
  ) {
    this.names = namesIn(asked);
    this.answered = this.names.length === 0;
    before?.polling?.stop();
    if (before && before.names[0] === this.names[0])
      [this.known, this.answer, this.cursor] = [before.known, before.answer, before.cursor];
  }

  /** The reading begins once the channels and the buffer's present are known. */
  noteChannels(known: Known): void {
    this.known = known;
    this.showLanes();
    if (!latest.statistics) return;
    this.polling ??= poll({
      everyMs: REFRESH_MS,
      giveUpMs: GIVE_UP_MS,
      refresh: (signal) => this.read(signal),
      onStale: (stale) => {
        this.stale = stale;
        if (stale?.refusal) [this.answer, this.answered] = [null, true];
        this.draw();
      },
    });
  }

  draw(): void {
    if (plot.isDragged) return;
    const { answer, answered, stale } = this;
    const { statistics, holes } = latest;
    drawing.classList.toggle("stale", !answered || stale !== null);
    drawing.ariaBusy = answered ? null : "true";
    show(trouble, stale?.refusal ?? (answered && answer?.refusals.join(" ")));
    if (answer && statistics) {
      const gaps = gapsIn(answer, statistics, holes);
      const x = timeAxis(answer.from, answer.to, plot.width / CHARACTER_PX);
      this.drawn = { x, lanes: answer.names.map((_, place) => laneOf(place, answer, gaps, x, statistics)) };
      show(findings, verdictOn(answer, gaps), gapList(answer, gaps, statistics.time));
      show(taking, ...waysToTake(answer, this.known, statistics));
    } else {
      this.drawn = null;
      for (const each of [findings, taking]) show(each);
    }
    show(caption, answered ? answer && captionOf(answer, stale) : "Reading…");
    this.showLanes();
  }

  /** It goes from the address's stretch if that is still being read, so that each of several quick steps counts. */
  move(move: Move): void {
    const { answer, cursor } = this;
    const { statistics } = latest;
    if (!answer || !statistics) return;
    const asked = this.answered ? answer : stretchIn(this.asked, statistics);
    const [from, to] = [asked.from ?? answer.from, asked.to ?? answer.to];
    const at = cursor !== null && cursor >= from && cursor <= to ? (cursor - from) / (to - from) : 0.5;
    go(zoomed({ from, to }, ...move(at), statistics.time));
  }

  zoomTo(first: number, last: number): void {
    if (this.answer && latest.statistics) go(zoomed(this.answer, first, last, latest.statistics.time));
  }

  pointAt(share: number | null): void {
    const { answer } = this;
    this.cursor = share === null || !answer ? null : answer.from + share * (answer.to - answer.from);
    this.showLanes();
  }

  /** Moves the cursor by so many pulses or bins. */
  step(by: number): void {
    const moments = this.answer?.moments ?? [];
    const at = this.cursor === null ? moments.length >> 1 : nearest(moments, this.cursor) + by;
    this.cursor = moments[Math.max(0, Math.min(moments.length - 1, at))]?.time ?? null;
    this.showLanes();
  }

  /** A stretch that has ended is read once. It is still drawn anew, as the buffer's holes and its reach change. */
  private async read(signal: AbortSignal): Promise<void> {
    const { asked, names } = this;
    if (this.answered && this.answer?.stretch.live === false) return;
    // The pause counts as a wait for the answer, so that a plot that lags is stale.
    if (this.pauseMs > 0) await new Promise((wake) => setTimeout(wake, this.pauseMs));
    signal.throwIfAborted();
    const chosen = ["last", "start", "stop"].some((key) => asked.has(key));
    // All the pixels of a ring of images are looked at only for someone who asks for that.
    const wanted = chosen || names.length > 1 || !(elementsIn(this.known.get(names[0])) > 1);
    drawing.hidden = !wanted;
    showPresets(wanted ? (asked.get("last") ?? (chosen ? null : "ring")) : null);
    const [began, bins] = [performance.now(), Math.max(200, Math.round(plot.width))];
    const stretch = wanted && latest.statistics && stretchIn(asked, latest.statistics);
    try {
      this.answer = stretch ? await ask(names, this.known, stretch, bins, signal) : null;
      this.answered = true;
    } finally {
      this.pauseMs = Math.min(PAUSE.mostMs, PAUSE.times * (performance.now() - began)) - REFRESH_MS;
    }
  }

  /** With the values at the cursor. A channel that has not been read has an empty lane. */
  private showLanes(): void {
    if (plot.isDragged) return;
    const { names, known, drawn, answer, cursor } = this;
    const moment = cursor === null ? undefined : answer?.moments[nearest(answer.moments, cursor)];
    const lanes = names.map((name): Lane => {
      const place = answer?.names.indexOf(name) ?? -1;
      const lane = drawn?.lanes[place] ?? { key: name, head: [], ticks: [], marks: [] };
      const reading = moment && readingOf(moment.cells[place], known.get(name)?.type);
      return { ...lane, head: headOf(name, names, known, lane.head, reading) };
    });
    plot.draw(lanes, drawn?.x.ticks ?? []);
    plot.highlight(moment && drawn ? drawn.x.shareOf(moment.time) : null);
    show(
      pointed,
      moment && `${answer?.binned ? "From pulse" : "Pulse"} ${moment.pulseId} at ${fineClock(moment.time, 3)}`,
    );
  }
}

function captionOf({ pulses, from, to }: Answer, stale: Stale | null): string {
  const ends = [from, to].map((time) => fineClock(time, to - from < 10_000 ? 3 : 0));
  return `${plural(pulses, "pulse")} from ${ends.join(" to ")}${stale ? " (not up to date)" : ""}`;
}

let look = new Look(new URLSearchParams());

/** Returns what is to be told of the address's channels, each time that the buffer has listed them. */
export function showTrend(asked: URLSearchParams): (known: Known) => void {
  const mine = new Look(asked, look);
  look = mine;
  fillFields(asked);
  mine.draw();
  return (known) => mine === look && mine.noteChannels(known);
}

plot.onDrag = (first, last) => look.zoomTo(first, last);
plot.onPoint = (share) => look.pointAt(share);
plot.node.addEventListener("keydown", (event) => {
  const step = { ArrowLeft: -1, ArrowRight: 1, PageUp: -20, PageDown: 20 }[event.key];
  const zoom = { "+": zoomIn, "=": zoomIn, "-": zoomOut }[event.key];
  if (event.altKey || event.ctrlKey || event.metaKey || !(step || zoom)) return;
  event.preventDefault();
  if (zoom) look.move(zoom);
  else if (step) look.step(step);
});
addEventListener("resize", () => look.draw());
