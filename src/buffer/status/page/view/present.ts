// A channel's latest value: a number or a text as it is, a waveform as a curve, an image with a colour scale.
import { valueAxis } from "../../../../page/axes.js";
import { element, show } from "../../../../page/dom.js";
import type { Element } from "../../preview.js";
import type { ValueView } from "../../values.js";
import { exactly, type Known, silenceOf } from "./channels.js";
import { picture, showImage } from "./image.js";
import { Plot } from "./plot.js";

const curve = new Plot("curve", "The latest waveform");
const [about, single] = [element("p", { id: "about", class: "bar" }), element("p", { id: "single" })];
export const present = element("section", "", about, single, curve.node, picture);

let shown: ValueView | null = null;
let pointedAt: number | null = null;

/** A reduced waveform has two values for each block, its lowest and its highest. */
function showCurve({ value, reduced_by, shape, type }: ValueView): void {
  const values = value as Element[];
  const [each, length] = [reduced_by > 1 ? 2 : 1, Math.max(...shape)];
  const [x, y] = [valueAxis([0, length - 1], curve.width / 60), valueAxis(values, 6)];
  const blocks = Array.from({ length: values.length / each }, (_, at) => ({
    first: at * each * reduced_by,
    ends: values.slice(at * each, (at + 1) * each),
  }));
  const marks = blocks.map(({ first, ends }) => {
    const [low, high = low] = ends.map(y.shareOf);
    return { x: x.shareOf(first), low, high, mean: (low + high) / 2, joined: true };
  });
  const block = pointedAt === null ? null : blocks[Math.round(pointedAt * (blocks.length - 1))];
  const where = block && (each > 1 ? `${each * reduced_by} elements from ${block.first}` : `Element ${block.first}`);
  const reading = block && `${where}: ${block.ends.map((end) => exactly(end, type)).join(" to ")}`;
  curve.draw([{ key: "curve", head: [element("span", "reading", reading)], ticks: y.ticks, marks }], x.ticks);
  curve.highlight(block && x.shareOf(block.first));
}

function wordsFor({ pulse_id, type, shape, value, reduced_by, lowest, highest }: ValueView): string[] {
  const reduced = reduced_by > 1 ? `, reduced ${reduced_by} to 1 with its peaks kept` : "";
  const peaks = Object.entries({ lowest, highest }).flatMap(([name, peak]) =>
    peak ? `${name} ${exactly(peak.value, type)} at [${peak.at.join(", ")}]` : [],
  );
  return [
    `Latest pulse ${pulse_id}: ${type}${Array.isArray(value) ? `, ${shape.join(" × ")}` : ""}${reduced}`,
    ...peaks,
  ];
}

/** In place of a value, there may be words for why there is none. The one before then stays, greyed. */
export function showPresent(name: string, view: ValueView | string, known: Known): void {
  const refused = typeof view === "string";
  if (!refused || shown?.name !== name) shown = refused ? null : view;
  const words = [...(shown ? wordsFor(shown) : []), ...(refused ? [view] : [])];
  const silence = silenceOf(known.get(name));
  present.classList.toggle("stale", refused || known.get(name)?.silent === true);
  show(about, ...words.map((text) => element("span", "muted", text)), silence);
  const value = shown?.value ?? "";
  show(single, !Array.isArray(value) && exactly(value, shown?.type));
  picture.hidden = !Array.isArray(value) || !Array.isArray(value[0]);
  curve.node.hidden = !Array.isArray(value) || !picture.hidden;
  if (!picture.hidden) showImage(value as Element[][], (end) => exactly(end, shown?.type));
  if (shown && !curve.node.hidden) showCurve(shown);
}

curve.onPoint = (share) => {
  pointedAt = share;
  if (shown) showCurve(shown);
};
