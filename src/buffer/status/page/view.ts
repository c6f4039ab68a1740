// The live view of one channel: a scalar against pulse id, a waveform as a curve, an image with a colour scale.
import uPlot from "uplot";
import { go, onAddress } from "../../../page/address.js";
import { byId, element } from "../../../page/dom.js";
import { load, type Poll, poll, staleWords } from "../../../page/poll.js";
import { figure } from "../../../page/words.js";
import type { Element } from "../preview.js";
import type { ValueView } from "../values.js";
import { showImage } from "./image.js";

const REFRESH_MS = 400;
const part = (tag: string, id: string, className?: string): HTMLElement => element(tag, { id, class: className });
const close = element("button", { type: "submit" }, "Close");
const dialog = element(
  "dialog",
  { id: "view", "aria-labelledby": "viewed" },
  element(
    "div",
    "",
    element("form", { method: "dialog", class: "bar" }, part("h2", "viewed"), close),
    element("p", { id: "view-stale", class: "alert", role: "alert" }),
    part("p", "about", "muted"),
    part("p", "single"),
    part("div", "curve"),
    element(
      "div",
      { id: "picture" },
      part("canvas", "image"),
      part("div", "scale"),
      element("div", "ends", part("span", "low"), part("span", "high")),
    ),
  ),
) as HTMLDialogElement;
document.body.append(dialog);
let plot: uPlot | null = null;
let opened: { name: string; polling: Poll } | null = null;

const plotted = (value: Element): number | null => (Number.isFinite(Number(value)) ? Number(value) : null);

function showCurve(label: string, x: number[], y: (number | null)[]): void {
  const place = byId("curve");
  const style = getComputedStyle(place);
  const [ink, faint, accent] = ["--muted", "--faint", "--accent"].map((name) => style.getPropertyValue(name));
  const size = { width: place.clientWidth, height: Math.min(360, place.clientWidth * 0.8) };
  const axis = {
    stroke: ink,
    grid: { stroke: faint, width: 1 },
    values: (_: uPlot, ticks: number[]) => ticks.map(figure),
  };
  const shown = (_: uPlot, value: number | null): string => (value === null ? "–" : figure(value));
  const widest = (_: uPlot, labels: string[] | null): number =>
    22 + 7 * Math.max(3, ...(labels ?? []).map(({ length }) => length));
  if (plot?.series[0].label !== label) {
    plot?.destroy();
    const options: uPlot.Options = {
      ...size,
      scales: { x: { time: false } },
      cursor: { drag: { x: false } },
      padding: [10, 40, 0, 0],
      axes: [
        { ...axis, label, labelSize: 16, size: 32, space: 110 },
        { ...axis, size: widest },
      ],
      series: [
        { label, value: shown },
        { label: "value", stroke: accent, width: 1.5, value: shown },
      ],
    };
    plot = new uPlot(options, [x, y], place);
  }
  if (plot.width !== size.width) plot.setSize(size);
  plot.setData([x, y]);
}

/** The line is broken where pulses are missing. */
function showSeries({ pulse_ids: ids, values }: NonNullable<ValueView["series"]>): void {
  const steps = ids.slice(1).map((id, at) => id - ids[at]);
  const usual = steps.toSorted((a, b) => a - b)[Math.floor(0.9 * (steps.length - 1))];
  const points = ids.flatMap((id, at): [number, number | null][] =>
    steps[at] > 3 * usual
      ? [
          [id, plotted(values[at])],
          [id + 1, null],
        ]
      : [[id, plotted(values[at])]],
  );
  showCurve(
    "pulse id",
    points.map(([id]) => id),
    points.map(([, value]) => value),
  );
}

function show({ type, shape, pulse_id, reduced_by, value, series }: ValueView): void {
  const image = Array.isArray(value) && Array.isArray(value[0]);
  const reduced = reduced_by > 1 ? `, reduced ${reduced_by} to 1 with its peaks kept` : "";
  byId("about").textContent =
    `Pulse ${pulse_id}: ${type}${Array.isArray(value) ? `, ${shape.join(" × ")}` : ""}${reduced}`;
  byId("single").textContent = Array.isArray(value) ? "" : figure(value);
  byId("picture").hidden = !image;
  byId("curve").hidden = image || type === "string";
  if (image) showImage(value as Element[][]);
  else if (series) showSeries(series);
  else if (Array.isArray(value))
    showCurve(
      "element",
      value.map((_, at) => at * reduced_by),
      (value as Element[]).map(plotted),
    );
}

function open(name: string): Poll {
  byId("viewed").textContent = name;
  for (const id of ["about", "single", "view-stale"]) byId(id).textContent = "";
  for (const id of ["picture", "curve"]) byId(id).hidden = true;
  if (!dialog.open) dialog.showModal();
  return poll({
    everyMs: REFRESH_MS,
    refresh: async (signal) =>
      show((await load<{ channel: ValueView }>(`value?channel=${encodeURIComponent(name)}`, signal)).channel),
    onStale(stale) {
      dialog.classList.toggle("stale", stale !== null);
      byId("view-stale").textContent = stale && staleWords(stale, "The buffer");
    },
  });
}

onAddress((address) => {
  const name = address.get("channel");
  if (name === opened?.name) return;
  opened?.polling.stop();
  opened = name ? { name, polling: open(name) } : null;
  if (!name) dialog.close();
});
dialog.addEventListener("close", () => dialog.open || go({ channel: null }));
dialog.addEventListener("click", ({ target }) => target === dialog && dialog.close());
