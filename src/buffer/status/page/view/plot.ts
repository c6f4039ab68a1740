// A plot of lanes, one below the other, along one axis. It is SVG, so it takes the page's width and colours by itself.
import type { Axis } from "../../../../page/axes.js";
import { type Child, element, show } from "../../../../page/dom.js";

/** One value, or many with their lowest, their highest and their mean. All are shares of their axes. */
export interface Mark {
  x: number;
  low: number;
  high: number;
  mean: number;
  /** Whether the line from the mark before leads here. */
  joined: boolean;
}

export interface Lane {
  key: string;
  head: Child[];
  ticks: Axis["ticks"];
  marks: Mark[];
  /** By their class, the stretches that are shaded. */
  shades?: Record<string, [from: number, to: number][]>;
}

/** Up to this many marks are drawn as dots that can be told apart. */
const FEW = 80;
/** A drag that is shorter than this many pixels is a tap. */
const DRAG_PX = 6;
/** The drawing's units. Above and below the values, there is a margin. */
const [WIDTH, HEIGHT, MARGIN] = [1000, 100, 6];

const clamp = (share: number): number => Math.max(0, Math.min(1, share));
const across = (share: number): string => (WIDTH * clamp(share)).toFixed(1);
const down = (share: number): string => (HEIGHT - MARGIN - share * (HEIGHT - 2 * MARGIN)).toFixed(1);

function svg(tag: string, attributes: Record<string, string>, ...children: Node[]): Element {
  const made = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [name, value] of Object.entries(attributes)) made.setAttribute(name, value);
  made.append(...children);
  return made;
}

const path = (name: string, pieces: string[]): Element => svg("path", { class: name, d: pieces.join("") });

function laneElement({ key, head, ticks, marks, shades = {} }: Lane, along: Axis["ticks"]): HTMLElement {
  const drawn = marks.filter(({ low, high }) => !Number.isNaN(low + high));
  const drawing = svg(
    "svg",
    { viewBox: `0 0 ${WIDTH} ${HEIGHT}`, preserveAspectRatio: "none", "aria-hidden": "true" },
    path("grid", [
      ...ticks.map(({ share }) => `M0 ${down(share)}H${WIDTH}`),
      ...along.map(({ share }) => `M${across(share)} 0V${HEIGHT}`),
    ]),
    ...Object.entries(shades).map(([name, stretches]) =>
      path(name, [
        ...new Set(stretches.map(([from, to]) => `M${across(from)} 0H${across(to)}V${HEIGHT}H${across(from)}z`)),
      ]),
    ),
    path(
      drawn.length > FEW ? "band" : "band few",
      drawn.map(({ x, low, high }) => `M${across(x)} ${down(low)}V${down(high)}`),
    ),
    path(
      "mean",
      marks.map(({ x, mean, joined }, at) =>
        Number.isNaN(mean)
          ? ""
          : `${joined && !Number.isNaN(marks[at - 1]?.mean ?? Number.NaN) ? "L" : "M"}${across(x)} ${down(mean)}`,
      ),
    ),
  );
  const labels = ticks.map(({ share, label }) => element("span", { style: `top:${down(share)}%` }, label));
  return element(
    "div",
    { class: "lane", key },
    element("div", "head", ...head),
    element("div", "labels", ...labels),
    element("div", "area", drawing),
  );
}

export class Plot {
  readonly node: HTMLElement;
  /** Hears where along the axis the pointer is, or null when a mouse has left. */
  onPoint = (_share: number | null): void => {};
  onDrag: ((from: number, to: number) => void) | null = null;
  private dragFrom: { share: number; px: number } | null = null;

  constructor(id: string, label: string) {
    this.node = element("div", { id, class: "lanes", role: "group", "aria-label": label });
    this.listen();
  }

  get isDragged(): boolean {
    return this.dragFrom !== null;
  }

  /** The width of its drawing, in pixels. */
  get width(): number {
    return this.node.querySelector(".area")?.clientWidth || 0.9 * this.node.clientWidth;
  }

  draw(lanes: readonly Lane[], along: Axis["ticks"]): void {
    const longest = Math.max(3, ...lanes.flatMap(({ ticks }) => ticks.map(({ label }) => label.length)));
    this.node.style.setProperty("--label", String(longest));
    this.node.style.setProperty("--lanes", String(lanes.length));
    const labels = along.map(({ share, label }) =>
      element("span", { style: `--at:${share.toFixed(4)};--length:${label.length}` }, label),
    );
    show(
      this.node,
      ...lanes.map((lane) => laneElement(lane, along)),
      element("div", { class: "along", key: "" }, ...labels),
    );
  }

  /** Draws a line at one share, a stripe between two, or nothing. */
  highlight(from: number | null, to = from): void {
    this.node.classList.toggle("highlighted", from !== null);
    this.node.style.setProperty("--from", String(clamp(Math.min(from ?? 0, to ?? 0))));
    this.node.style.setProperty("--to", String(clamp(Math.max(from ?? 0, to ?? 0))));
  }

  private listen(): void {
    const { node } = this;
    const shareAt = ({ clientX }: PointerEvent): number => {
      const { left = 0, width = 1 } = node.querySelector(".area")?.getBoundingClientRect() ?? {};
      return clamp((clientX - left) / width);
    };
    const isOnDrawing = ({ target }: PointerEvent): boolean => (target as Element).closest(".area") !== null;
    node.addEventListener("pointerdown", (event) => {
      if (event.button !== 0 || !isOnDrawing(event)) return;
      this.onPoint(shareAt(event));
      if (!this.onDrag) return;
      this.dragFrom = { share: shareAt(event), px: event.clientX };
      node.setPointerCapture(event.pointerId);
    });
    node.addEventListener("pointermove", (event) => {
      if (this.dragFrom) this.highlight(this.dragFrom.share, shareAt(event));
      else if (isOnDrawing(event)) this.onPoint(shareAt(event));
    });
    node.addEventListener("pointerup", (event) => {
      const [from, to] = [this.dragFrom, shareAt(event)];
      this.dragFrom = null;
      if (from && Math.abs(event.clientX - from.px) >= DRAG_PX && from.share !== to)
        this.onDrag?.(Math.min(from.share, to), Math.max(from.share, to));
      else if (from) this.onPoint(to);
    });
    node.addEventListener("pointercancel", () => {
      this.dragFrom = null;
      this.onPoint(null);
    });
    node.addEventListener("pointerleave", ({ pointerType }) => pointerType === "mouse" && this.onPoint(null));
  }
}
