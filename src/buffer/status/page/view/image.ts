// An image and its colour scale, which spans the image's own values.

import { valueAxis } from "../../../../page/axes.js";
import { element, show } from "../../../../page/dom.js";
import type { Element } from "../../preview.js";

/** From dark to bright, so that it also reads in grey. */
const STOPS = [
  [12, 10, 50],
  [50, 70, 150],
  [30, 150, 150],
  [130, 205, 90],
  [255, 240, 110],
];

function colourAt(share: number): number[] {
  const place = share * (STOPS.length - 1);
  const below = Math.min(STOPS.length - 2, Math.floor(place));
  return STOPS[below].map((from, at) => from + (place - below) * (STOPS[below + 1][at] - from));
}

const COLOURS = Array.from({ length: 256 }, (_, level) => [...colourAt(level / 255), 255]);

const canvas = element("canvas", { id: "image" }) as HTMLCanvasElement;
const style = `background: linear-gradient(to right, ${STOPS.map((colour) => `rgb(${colour})`)})`;
const ends = element("div", "ends");
export const picture = element("div", { id: "picture" }, canvas, element("div", { id: "scale", style }), ends);

/** An infinity gets the colour at its end of the scale, and NaN gets none. */
export function showImage(rows: Element[][], spell: (value: Element) => string): void {
  const pixels = rows.flat();
  const { shareOf } = valueAxis(pixels, 2);
  const image = new ImageData(rows[0].length, rows.length);
  const shares = pixels.map(shareOf);
  for (const [at, share] of shares.entries()) {
    if (!Number.isNaN(share)) image.data.set(COLOURS[Math.round(255 * Math.max(0, Math.min(1, share)))], 4 * at);
  }
  Object.assign(canvas, { width: image.width, height: image.height }).getContext("2d")?.putImageData(image, 0, 0);
  const labelAt = (share: number): string => spell(pixels[shares.indexOf(share)] ?? pixels[shares.indexOf(0.5)] ?? "");
  show(ends, element("span", { id: "low" }, labelAt(0)), element("span", { id: "high" }, labelAt(1)));
}
