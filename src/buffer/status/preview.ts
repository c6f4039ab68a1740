// A value as JSON of a bounded size: exact where it is small, and reduced so that its peaks survive where it is not.
import * as z from "zod";
import { type Channel, FormatError, valueBytes } from "../../bsread/channel.js";
import { decodeIn, type Grid, isPlain, type Value } from "../../values/value.js";
import { Blocks } from "./blocks.js";

const MAX_DECODED_BYTES = 64 * 2 ** 20;
const MAX_TEXT = 2000;
const MAX_POINTS = 4096;
const MAX_SERIES = 1000;
const MAX_SIDE = 320;
const FIRST_ELEMENTS = 3;

/** What JSON has no number for is text: "NaN", "Infinity", and whole numbers beyond 2^53. */
export const element = z.union([z.number(), z.string()]);
export type Element = z.output<typeof element>;

const peak = z.object({ value: element, at: z.array(z.int()).describe("Its index in each dimension of shape.") });
export const previewSchema = z.object({
  shape: z.array(z.int()).describe("Slowest dimension first."),
  reduced_by: z.int().describe("How many elements, along each dimension, stand behind one of value."),
  value: z.union([element, z.array(element), z.array(z.array(element))]),
  lowest: peak.optional().describe("Of all elements of an array."),
  highest: peak.optional(),
});
type Preview = z.output<typeof previewSchema>;

export const seriesSchema = z.object({ pulse_ids: z.array(z.number()), values: z.array(element) });
export type Series = z.output<typeof seriesSchema>;

const toElement = (value: Exclude<Value, Grid>): Element =>
  typeof value !== "string" && isPlain(value) ? Number(value) : String(value).slice(0, MAX_TEXT);

function decode(frame: Buffer, channel: Channel, most?: number): Value {
  if (Math.max(frame.length, valueBytes(channel)) > MAX_DECODED_BYTES)
    throw new FormatError(`it is larger than ${MAX_DECODED_BYTES} bytes`);
  return decodeIn(frame, channel, most);
}

/** The indices of the elements that stand for a waveform. Each block gives two, its lowest and its highest. */
const pairsOf = ({ lowAt, highAt }: Blocks): number[] => [...lowAt].flatMap((at, block) => [at, highAt[block]]);

/** Each block gives its brightest pixel, unless a dark one stands out in it or is the darkest of all. */
function pixelsOf(blocks: Blocks): number[][] {
  const { count, across, lowAt, highAt } = blocks;
  const [darkest, brightest] = blocks.extremes;
  const pixelOf = (block: number): number => {
    const isExtreme = (block === darkest) !== (block === brightest);
    return (isExtreme ? block === darkest : blocks.hasDip(block)) ? lowAt[block] : highAt[block];
  };
  const rows: number[][] = [];
  for (let block = 0; block < count; block++) {
    if (block % across === 0) rows.push([]);
    rows[rows.length - 1].push(pixelOf(block));
  }
  return rows;
}

async function reduce({ elements, shape }: Grid): Promise<Preview> {
  const { length } = elements;
  // Dimensions before the last two are stacked, as a detector's modules are.
  const width = shape.findLast((side) => side > 1) as number;
  const flat = width === length;
  const reduced_by = Math.ceil(flat ? length / MAX_POINTS : Math.max(width, length / width) / MAX_SIDE);
  const blocks = await Blocks.of(elements, width, flat && reduced_by > 1 ? 2 * reduced_by : reduced_by);
  const read = (index: number): Element => toElement(elements[index]);
  const peakAt = (index: number): z.output<typeof peak> => ({
    value: read(index),
    at: shape.map((side, axis) => Math.floor(index / shape.slice(axis + 1).reduce((a, b) => a * b, 1)) % side),
  });
  const [lowest, highest] = blocks.extremes;
  return {
    shape: [...shape],
    reduced_by,
    value: flat
      ? (reduced_by > 1 ? pairsOf(blocks) : [...blocks.lowAt]).map(read)
      : pixelsOf(blocks).map((row) => row.map(read)),
    lowest: peakAt(blocks.lowAt[lowest]),
    highest: peakAt(blocks.highAt[highest]),
  };
}

/** Throws a `FormatError` for a value that cannot be shown. It is done with the frame when it returns. */
export function previewOf(frame: Buffer, channel: Channel): Preview | Promise<Preview> {
  const value = decode(frame, channel);
  if (typeof value === "object") return reduce(value);
  return {
    shape: channel.type === "string" || channel.anyLength ? [1] : channel.shape,
    reduced_by: 1,
    value: toElement(value),
  };
}

/** A scalar or a text, or the first elements of an array. Null if it cannot be decoded. */
export function firstOf(frame: Buffer, channel: Channel): Element | Element[] | null {
  try {
    const value = decode(frame, channel, FIRST_ELEMENTS);
    return typeof value === "object" ? [...value.elements].map(toElement) : toElement(value);
  } catch (error) {
    if (error instanceof FormatError) return null;
    throw error;
  }
}

/** Of many values, it keeps the first, the last, and the lowest and the highest of each stretch between them. */
export async function seriesOf(ids: readonly number[], values: (number | bigint)[]): Promise<Series> {
  const { length } = values;
  const side = Math.ceil(length / (MAX_SERIES / 2 - 1));
  const kept =
    length <= MAX_SERIES ? values.keys() : [0, ...pairsOf(await Blocks.of(values, length, side)), length - 1];
  const rising = [...new Set(kept)].sort((a, b) => ids[a] - ids[b]);
  return { pulse_ids: rising.map((at) => ids[at]), values: rising.map((at) => toElement(values[at])) };
}
