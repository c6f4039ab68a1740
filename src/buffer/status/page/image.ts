// An image and its colour scale, which spans the image's own values.

import { byId } from "../../../page/dom.js";
import { figure } from "../../../page/words.js";
import type { Element } from "../preview.js";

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

export function showImage(rows: Element[][]): void {
  const pixels = rows.flat().map(Number);
  const finite = pixels.filter(Number.isFinite);
  const low = finite.reduce((least, pixel) => Math.min(least, pixel), finite[0] ?? 0);
  const high = finite.reduce((most, pixel) => Math.max(most, pixel), low);
  const picture = new ImageData(rows[0].length, rows.length);
  for (const [at, pixel] of pixels.entries()) {
    if (Number.isFinite(pixel))
      picture.data.set(COLOURS[Math.round((255 * (pixel - low)) / (high - low || 1))], 4 * at);
  }
  const canvas = Object.assign(byId("image") as HTMLCanvasElement, { width: picture.width, height: picture.height });
  canvas.getContext("2d")?.putImageData(picture, 0, 0);
  byId("scale").style.background = `linear-gradient(to right, ${STOPS.map((colour) => `rgb(${colour})`)})`;
  byId("low").textContent = figure(low);
  byId("high").textContent = figure(high);
}
