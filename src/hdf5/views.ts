// Makes virtual datasets, which show rows of other datasets without copying them. h5wasm cannot, so it makes an empty
// dataset, and this edits its header as the HDF5 file format specification says. HDF5 must not have the file open meanwhile.
import { findMessage } from "./links.js";
import type { Shadow } from "./shadow.js";
import type { RowFormat } from "./types.js";

export type Run = [first: number, count: number];

export interface View {
  format: RowFormat;
  /** Datasets of the same file, whose runs of rows follow each other in the view. A row keeps its number of elements. */
  sources: { path: string; shape: readonly number[]; runs: Run[] }[];
}

const DATASPACE = 1;
const LAYOUT = 8;
/** Where a superblock of version 0 has the length of the file. */
const END_OF_FILE = 40;
const MIN_HEAP_BYTES = 4096;
/** A reader loads a heap whole. */
const VIEWS_PER_HEAP = 64;
/** A reader's time for a selection grows with the square of its runs, unless they are evenly spaced. */
const RUNS_PER_SELECTION = 200;

const rowsIn = (runs: readonly Run[]): number => runs.reduce((sum, [, count]) => sum + count, 0);
const uint32 = (values: number[]): Buffer => Buffer.from(Uint32Array.from(values).buffer);
const uint64 = (value: number): Buffer => Buffer.from(BigUint64Array.of(BigInt(value)).buffer);

/** Bob Jenkins's lookup3, by which HDF5 checks its metadata. */
function checksum(bytes: Buffer): number {
  const words = new Int32Array(3 * Math.ceil(bytes.length / 12));
  new Uint8Array(words.buffer).set(bytes);
  const state = new Int32Array(3).fill(0xdeadbeef + bytes.length);
  const rotated = (word: number, bits: number): number => (word << bits) | (word >>> (32 - bits));
  for (let at = 0; at < words.length; at += 3) {
    for (let word = 0; word < 3; word++) state[word] += words[at + word];
    if (at + 3 === words.length) break;
    [4, 6, 8, 16, 19, 4].forEach((bits, step) => {
      const other = (step + 2) % 3;
      state[step % 3] = (state[step % 3] - state[other]) ^ rotated(state[other], bits);
      state[other] += state[(step + 1) % 3];
    });
  }
  [14, 11, 25, 16, 4, 14, 24].forEach((bits, step) => {
    const other = state[(step + 1) % 3];
    state[(step + 2) % 3] = (state[(step + 2) % 3] ^ other) - rotated(other, bits);
  });
  return state[2] >>> 0;
}

/** A hyperslab selection of version 1: the first and the last corner of each run. */
function selection(runs: readonly Run[], shape: readonly number[]): Buffer {
  const [low, high] = [shape.map(() => 0), shape.map((length) => length - 1)];
  const corners: number[] = [];
  for (const [first, count] of runs) corners.push(first, ...low, first + count - 1, ...high);
  return uint32([2, 1, 0, 8 + 4 * corners.length, 1 + shape.length, runs.length, ...corners]);
}

/** A hyperslab selection of version 2, for runs that are alike and evenly spaced: each axis's start, stride, count and block. */
function evenSelection(runs: readonly Run[], shape: readonly number[]): Buffer {
  const [[first, count], [second]] = runs;
  const axes = [[first, second - first, runs.length, count], ...shape.map((length) => [0, 1, 1, length])];
  const head = [uint32([2, 2]), Buffer.of(1), uint32([4 + 32 * axes.length, axes.length])];
  return Buffer.concat([...head, ...axes.flat().map(uint64)]);
}

/** How many runs from this one on are alike and evenly spaced, as those of a 10 Hz channel are. */
function evenFrom(runs: readonly Run[], from: number): number {
  const stride = (at: number): number => runs[at][0] - runs[at - 1][0];
  let end = from + 1;
  while (end < runs.length && runs[end][1] === runs[from][1] && stride(end) === stride(from + 1)) end++;
  return end - from;
}

/** Says which rows of which datasets the view shows. Its file name "." stands for the file itself. */
function mappingsOf({ format, sources }: View): Buffer {
  const mappings: Buffer[] = [];
  let row = 0;
  for (const { path, shape, runs } of sources) {
    const names = Buffer.from(`.\0${path.replaceAll("%", "%%")}\0`);
    for (let at = 0; at < runs.length; ) {
      const even = evenFrom(runs, at);
      const some = runs.slice(at, at + Math.max(even, RUNS_PER_SELECTION));
      const source = even > RUNS_PER_SELECTION ? evenSelection(some, shape) : selection(some, shape);
      mappings.push(Buffer.concat([names, source, selection([[row, rowsIn(some)]], format.shape)]));
      at += some.length;
      row += rowsIn(some);
    }
  }
  const bytes = Buffer.concat([Buffer.of(0), uint64(mappings.length), ...mappings]);
  return Buffer.concat([bytes, uint32([checksum(bytes)])]);
}

/** A global heap whose objects are numbered from 1. The object 0 at its end is its free space. */
function heapOf(objects: Buffer[]): Buffer {
  const used = Buffer.concat(
    objects.flatMap((bytes, at) => [uint64(at + 1), uint64(bytes.length), bytes, Buffer.alloc(-bytes.length & 7)]),
  );
  const size = Math.max(MIN_HEAP_BYTES, used.length + 32);
  const free = size - 16 - used.length;
  return Buffer.concat([Buffer.from("GCOL\x01\0\0\0"), uint64(size), used, uint64(0), uint64(free)], size);
}

/** Each `header` is the position of a contiguous dataset in the earliest format, with the view's format and no rows. */
export function turnIntoViews(file: Shadow, views: readonly { header: number; view: View }[]): void {
  for (let first = 0; first < views.length; first += VIEWS_PER_HEAP) {
    const some = views.slice(first, first + VIEWS_PER_HEAP);
    const heap = file.size;
    file.write(heapOf(some.map(({ view }) => mappingsOf(view))), heap);
    for (const [at, { header, view }] of some.entries()) {
      const lengths = [view.sources.reduce((sum, { runs }) => sum + rowsIn(runs), 0), ...view.format.shape];
      // A dataspace of version 1 with no maximum lengths, and a layout of version 4 and of the class "virtual".
      const dataspace = [Buffer.of(1, lengths.length, 0, 0, 0, 0, 0, 0), ...lengths.map(uint64)];
      file.write(Buffer.concat(dataspace), findMessage(file, header, DATASPACE));
      file.write(Buffer.concat([Buffer.of(4, 3), uint64(heap), uint32([at + 1])]), findMessage(file, header, LAYOUT));
    }
  }
  file.write(uint64(file.size), END_OF_FILE);
}
