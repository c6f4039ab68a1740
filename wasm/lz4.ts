// The LZ4 block format, in AssemblyScript.

const HASH_BITS = 12;
// Addresses of recent sequences. It is never cleared: each candidate is checked before use.
const TABLE = memory.data(4 << HASH_BITS, 16);

// Row d spreads d bytes over a vector, for a match that overlaps itself. Row 0 holds 16 mod d.
const REPEATS = memory.data(256, 16);
for (let distance = 1; distance < 16; distance++) {
  store<u8>(REPEATS + distance, 16 % distance);
  for (let lane = 0; lane < 16; lane++) store<u8>(REPEATS + 16 * distance + lane, lane % distance);
}

function copyVectors(to: usize, from: usize, length: usize): void {
  let done: usize = 0;
  do {
    v128.store(to + done, v128.load(from + done));
    done += 16;
  } while (done < length);
}

/** Returns whether the block decodes to exactly `size` bytes. */
export function lz4Decode(from: usize, length: usize, to: usize, size: usize): bool {
  const inputEnd = from + length;
  const end = to + size;
  let out = to;
  while (from < inputEnd) {
    const token = load<u8>(from++) as usize;
    let literals = token >> 4;
    for (let more = literals === 15; more; more = load<u8>(from++) === 255) {
      if (from >= inputEnd || literals > size) return false;
      literals += load<u8>(from);
    }
    if (literals > inputEnd - from || literals > end - out) return false;
    copyVectors(out, from, literals);
    from += literals;
    out += literals;
    if (from === inputEnd) return out === end;

    if (inputEnd - from < 2) return false;
    const distance = load<u16>(from) as usize;
    from += 2;
    let match = (token & 15) + 4;
    for (let more = match === 19; more; more = load<u8>(from++) === 255) {
      if (from >= inputEnd || match > size) return false;
      match += load<u8>(from);
    }
    if (distance === 0 || distance > out - to || match > end - out) return false;
    if (distance >= 16) {
      copyVectors(out, out - distance, match);
    } else {
      const pattern = v128.swizzle(v128.load(out - distance), v128.load(REPEATS + 16 * distance));
      const stride = 16 - load<u8>(REPEATS + distance);
      for (let done: usize = 0; done < match; done += stride) v128.store(out + done, pattern);
    }
    out += match;
  }
  return false;
}

function writeExtraLength(out: usize, length: usize): usize {
  if (length < 15) return out;
  for (length -= 15; length >= 255; length -= 255) store<u8>(out++, 255);
  store<u8>(out, length as u8);
  return out + 1;
}

function writeLiterals(out: usize, from: usize, literals: usize, match: usize): usize {
  store<u8>(out, ((min<usize>(literals, 15) << 4) | min<usize>(match, 15)) as u8);
  out = writeExtraLength(out + 1, literals);
  copyVectors(out, from, literals);
  return out + literals;
}

function matchEnd(at: usize, distance: usize, limit: usize): usize {
  for (; at < limit; at += 16) {
    const differing = i8x16.bitmask(i8x16.ne(v128.load(at), v128.load(at - distance)));
    if (differing !== 0) return min(at + ctz(differing), limit);
  }
  return limit;
}

/** Returns the length of the block, at most `size + size / 255 + 16`. */
export function lz4Encode(from: usize, size: usize, to: usize): usize {
  const end = from + size;
  let out = to;
  let anchor = from;
  let at = from;
  let misses: usize = 0;
  // The format wants no match to start in the last 12 bytes, or to reach into the last 5.
  while (at + 12 < end) {
    const word = load<u32>(at);
    // Hashing seven bytes passes over the shortest matches, which cost more time than they save space.
    const slot = TABLE + (((((load<u64>(at) << 8) * 0x9e3779b1) >> (64 - HASH_BITS)) as usize) << 2);
    const candidate = load<u32>(slot) as usize;
    store<u32>(slot, at as u32);
    const distance = at - candidate;
    if (load<u32>(candidate) !== word || candidate < from || distance - 1 >= 65535) {
      // Noise is crossed in growing strides; a match found late is extended backwards below.
      at += 1 + (misses++ >> 4);
      continue;
    }
    const last = matchEnd(at + 4, distance, end - 5);
    while (at > anchor && at - distance > from && load<u8>(at - 1) === load<u8>(at - distance - 1)) at--;
    out = writeLiterals(out, anchor, at - anchor, last - at - 4);
    store<u16>(out, distance as u16);
    out = writeExtraLength(out + 2, last - at - 4);
    at = last;
    anchor = last;
    misses = 0;
  }
  return writeLiterals(out, anchor, end - anchor, 0) - to;
}
