// The bit transposition of bitshuffle, in AssemblyScript with 128-bit vectors.
// Elements are split into planes of equal byte rank, and each plane into eight rows of equal bit rank.
// Loops that scatter run backwards, so that what a partial last vector spills is overwritten afterwards.

function low(a: v128, b: v128): v128 {
  return v128.shuffle<u8>(a, b, 0, 16, 1, 17, 2, 18, 3, 19, 4, 20, 5, 21, 6, 22, 7, 23);
}

function high(a: v128, b: v128): v128 {
  return v128.shuffle<u8>(a, b, 8, 24, 9, 25, 10, 26, 11, 27, 12, 28, 13, 29, 14, 30, 15, 31);
}

/** Writes the even bytes of the input, then the odd ones. */
function unzip(from: usize, to: usize, half: usize): void {
  const mask = i16x8.splat(255);
  for (let at = ((half - 1) & ~15) as isize; at >= 0; at -= 16) {
    const a = v128.load(from + 2 * at);
    const b = v128.load(from + 2 * at, 16);
    v128.store(to + at, i8x16.narrow_i16x8_u(v128.and(a, mask), v128.and(b, mask)));
    v128.store(to + half + at, i8x16.narrow_i16x8_u(i16x8.shr_u(a, 8), i16x8.shr_u(b, 8)));
  }
}

function zip(from: usize, to: usize, half: usize): void {
  for (let at: usize = 0; at < half; at += 16) {
    const a = v128.load(from + at);
    const b = v128.load(from + half + at);
    v128.store(to + 2 * at, low(a, b));
    v128.store(to + 2 * at, high(a, b), 16);
  }
}

/** The bits to flip in `b`, and `shift` places higher in `a`, to exchange those that `mask` picks. */
function exchange(a: v128, b: v128, shift: i32, mask: v128): v128 {
  return v128.and(v128.xor(i16x8.shr_u(a, shift), b), mask);
}

// The masks are loaded from memory, because V8 rebuilds a vector constant at each use.
const MASKS = memory.data<u8>([0x55, 0x33, 0x0f]);

/**
 * Turns a plane into its eight bit rows, or back, 128 bytes at a time. Interleaving eight vectors rotates the
 * 7-bit index of a byte by one place, so four rounds lead to the rows and three more lead back.
 */
function transposePlane(plane: usize, rows: usize, rowBytes: usize, toRows: bool): void {
  const m1 = v128.load8_splat(MASKS);
  const m2 = v128.load8_splat(MASKS, 1);
  const m4 = v128.load8_splat(MASKS, 2);
  const fromStep: usize = toRows ? 16 : rowBytes;
  const toStep: usize = toRows ? rowBytes : 16;
  for (let at = ((rowBytes - 1) & ~15) as isize; at >= 0; at -= 16) {
    const from = toRows ? plane + 8 * at : rows + at;
    const to = toRows ? rows + at : plane + 8 * at;
    let a0 = v128.load(from);
    let a1 = v128.load(from + fromStep);
    let a2 = v128.load(from + 2 * fromStep);
    let a3 = v128.load(from + 3 * fromStep);
    let a4 = v128.load(from + 4 * fromStep);
    let a5 = v128.load(from + 5 * fromStep);
    let a6 = v128.load(from + 6 * fromStep);
    let a7 = v128.load(from + 7 * fromStep);
    for (let round = toRows ? 4 : 0; round > 0; round--) {
      const b0 = a0;
      const b1 = a1;
      const b2 = a2;
      const b3 = a3;
      a0 = low(b0, a4);
      a1 = high(b0, a4);
      a2 = low(b1, a5);
      a3 = high(b1, a5);
      a4 = low(b2, a6);
      a5 = high(b2, a6);
      a6 = low(b3, a7);
      a7 = high(b3, a7);
    }
    // Transposes the 8x8 bits that the eight vectors hold in each lane.
    let flip = exchange(a0, a1, 1, m1);
    a0 = v128.xor(a0, i16x8.shl(flip, 1));
    a1 = v128.xor(a1, flip);
    flip = exchange(a2, a3, 1, m1);
    a2 = v128.xor(a2, i16x8.shl(flip, 1));
    a3 = v128.xor(a3, flip);
    flip = exchange(a4, a5, 1, m1);
    a4 = v128.xor(a4, i16x8.shl(flip, 1));
    a5 = v128.xor(a5, flip);
    flip = exchange(a6, a7, 1, m1);
    a6 = v128.xor(a6, i16x8.shl(flip, 1));
    a7 = v128.xor(a7, flip);
    flip = exchange(a0, a2, 2, m2);
    a0 = v128.xor(a0, i16x8.shl(flip, 2));
    a2 = v128.xor(a2, flip);
    flip = exchange(a1, a3, 2, m2);
    a1 = v128.xor(a1, i16x8.shl(flip, 2));
    a3 = v128.xor(a3, flip);
    flip = exchange(a4, a6, 2, m2);
    a4 = v128.xor(a4, i16x8.shl(flip, 2));
    a6 = v128.xor(a6, flip);
    flip = exchange(a5, a7, 2, m2);
    a5 = v128.xor(a5, i16x8.shl(flip, 2));
    a7 = v128.xor(a7, flip);
    flip = exchange(a0, a4, 4, m4);
    a0 = v128.xor(a0, i16x8.shl(flip, 4));
    a4 = v128.xor(a4, flip);
    flip = exchange(a1, a5, 4, m4);
    a1 = v128.xor(a1, i16x8.shl(flip, 4));
    a5 = v128.xor(a5, flip);
    flip = exchange(a2, a6, 4, m4);
    a2 = v128.xor(a2, i16x8.shl(flip, 4));
    a6 = v128.xor(a6, flip);
    flip = exchange(a3, a7, 4, m4);
    a3 = v128.xor(a3, i16x8.shl(flip, 4));
    a7 = v128.xor(a7, flip);
    for (let round = toRows ? 0 : 3; round > 0; round--) {
      const b0 = a0;
      const b1 = a1;
      const b2 = a2;
      const b3 = a3;
      a0 = low(b0, a4);
      a1 = high(b0, a4);
      a2 = low(b1, a5);
      a3 = high(b1, a5);
      a4 = low(b2, a6);
      a5 = high(b2, a6);
      a6 = low(b3, a7);
      a7 = high(b3, a7);
    }
    v128.store(to, a0);
    v128.store(to + toStep, a1);
    v128.store(to + 2 * toStep, a2);
    v128.store(to + 3 * toStep, a3);
    v128.store(to + 4 * toStep, a4);
    v128.store(to + 5 * toStep, a5);
    v128.store(to + 6 * toStep, a6);
    v128.store(to + 7 * toStep, a7);
  }
}

/** Repeated unzipping leaves the planes in bit-reversed order. */
function planeAt(rank: usize, width: usize): usize {
  let place: usize = 0;
  for (let bit: usize = 1; bit < width; bit <<= 1) place = (place << 1) | (rank & bit ? 1 : 0);
  return place;
}

/** `size` is a multiple of eight elements of `width` bytes; `a` and `b` are scratch blocks. */
export function shuffle(from: usize, to: usize, size: usize, width: usize, a: usize, b: usize): void {
  const count = size / width;
  for (let piece = size; piece > count; piece >>= 1) {
    const next = from === a ? b : a;
    for (let at: usize = 0; at < size; at += piece) unzip(from + at, next + at, piece >> 1);
    from = next;
  }
  for (let rank: usize = 0; rank < width; rank++) {
    inline.always(transposePlane(from + planeAt(rank, width) * count, to + rank * count, count >> 3, true));
  }
}

export function unshuffle(from: usize, to: usize, size: usize, width: usize, a: usize, b: usize): void {
  const count = size / width;
  let planes = width === 1 ? to : a;
  for (let place: usize = 0; place < width; place++) {
    inline.always(transposePlane(planes + place * count, from + planeAt(place, width) * count, count >> 3, false));
  }
  for (let piece: usize = 2 * count; piece <= size; piece <<= 1) {
    const spare = planes === a ? b : a;
    const next = piece === size ? to : spare;
    for (let at: usize = 0; at < size; at += piece) zip(planes + at, next + at, piece >> 1);
    planes = next;
  }
}
