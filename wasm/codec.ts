// The entry point of the codec, in AssemblyScript. Callers own all memory above `heapBase()`, and leave
// 256 spare bytes after every region: the vector loops read and write a little past their ends.
import { shuffle, unshuffle } from "./bitshuffle";
import { lz4Decode, lz4Encode } from "./lz4";

export { lz4Decode, lz4Encode };

export function heapBase(): usize {
  return (__heap_base + 63) & ~63;
}

/** Encodes `size` bytes as bitshuffle_lz4 blocks and returns their length. `scratch` holds three padded blocks. */
export function blocksEncode(from: usize, size: usize, to: usize, width: usize, block: usize, scratch: usize): usize {
  const end = from + size;
  const stride = block + 256;
  let out = to;
  while (end - from >= 8 * width) {
    const bytes = min(block, (end - from) & ~(8 * width - 1));
    shuffle(from, scratch, bytes, width, scratch + stride, scratch + 2 * stride);
    const length = lz4Encode(scratch, bytes, out + 4);
    store<u32>(out, bswap<u32>(length as u32));
    out += 4 + length;
    from += bytes;
  }
  memory.copy(out, from, end - from);
  return out + end - from - to;
}

/** Decodes blocks whose lengths the caller has checked. Returns false where an LZ4 block is damaged. */
export function blocksDecode(from: usize, to: usize, size: usize, width: usize, block: usize, scratch: usize): bool {
  const end = to + size;
  const stride = block + 256;
  while (end - to >= 8 * width) {
    const bytes = min(block, (end - to) & ~(8 * width - 1));
    const length = bswap<u32>(load<u32>(from)) as usize;
    if (!lz4Decode(from + 4, length, scratch, bytes)) return false;
    unshuffle(scratch, to, bytes, width, scratch + stride, scratch + 2 * stride);
    from += 4 + length;
    to += bytes;
  }
  memory.copy(to, from, end - to);
  return true;
}
