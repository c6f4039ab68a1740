// The live view of one channel: a scalar against pulse id, a waveform as a curve, an image with a colour scale.
import uPlot from "uplot";
import type { Element } from "../preview.js";
import type { ValueView } from "../values.js";
import { byId, figure, load, Refusal } from "./dom.js";
import { showImage } from "./image.js";

const REFRESH_MS = 400;
const dialog = byId("view") as HTMLDialogElement;
let plot: uPlot | null = null;
let opened = 0;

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

export async function openView(name: string): Promise<void> {
  const mine = ++opened;
  byId("viewed").textContent = name;
  for (const id of ["about", "single"]) byId(id).textContent = "";
  for (const id of ["picture", "curve"]) byId(id).hidden = true;
  dialog.showModal();
  for (; dialog.open && mine === opened; await new Promise((wake) => setTimeout(wake, REFRESH_MS))) {
    if (document.hidden) continue;
    const reply = await load<{ channel: ValueView }>(`value?channel=${encodeURIComponent(name)}`).catch(
      (error) => error as Error,
    );
    if (mine !== opened) return;
    if ("channel" in reply) show(reply.channel);
    else byId("about").textContent = reply instanceof Refusal ? reply.message : "The buffer does not answer.";
  }
}

dialog.addEventListener("click", ({ target }) => target === dialog && dialog.close());
