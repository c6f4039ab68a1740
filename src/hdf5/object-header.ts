// Finds a message in an object's header, as the HDF5 file format specification lays it out in its versions 1 and 2.

/** A file's bytes, by the addresses that HDF5 uses within it. */
export interface Addressed {
  read(address: number, length: number): Buffer;
  /** How many bytes the file gives to an address, and to a length. */
  addressBytes: number;
  lengthBytes: number;
}

interface Message {
  /** That of its body. */
  address: number;
  flags: number;
  body: Buffer;
}

export const DATATYPE = 0x03;
const CONTINUATION = 0x10;

export const numberAt = (bytes: Buffer, at: number, width: number): number =>
  bytes.subarray(at, at + width).reduceRight((number, byte) => 256 * number + byte, 0);

/** Where the first block of messages lies, and how many bytes come before each message's body. */
function prefixOf(file: Addressed, header: number): { old: boolean; address: number; length: number; head: number } {
  const prefix = file.read(header, 34);
  if (prefix[0] === 1) return { old: true, address: header + 16, length: prefix.readUInt32LE(8), head: 8 };
  const flags = prefix[5];
  const at = 6 + (flags & 0x20 ? 16 : 0) + (flags & 0x10 ? 4 : 0);
  const width = 1 << (flags & 3);
  return { old: false, address: header + at + width, length: numberAt(prefix, at, width), head: flags & 4 ? 6 : 4 };
}

/** The first message of this type. Null if there is none. */
export function messageIn(file: Addressed, header: number, wanted: number): Message | null {
  const { old, head, ...first } = prefixOf(file, header);
  // In version 2 a message's type has one byte instead of two, and a further block has a signature and a checksum.
  const [typeBytes, margin] = old ? [2, 0] : [1, 4];
  const blocks = new Map([[first.address, first.length]]);
  for (const [address, length] of blocks) {
    const block = file.read(address, length);
    for (let at = 0; at + head <= length; ) {
      const type = block.readUIntLE(at, typeBytes);
      const body = block.subarray(at + head, at + head + block.readUInt16LE(at + typeBytes));
      if (type === wanted) return { address: address + at + head, flags: block[at + typeBytes + 2], body };
      if (type === CONTINUATION) {
        const next = numberAt(body, 0, file.addressBytes);
        blocks.set(next + margin, numberAt(body, file.addressBytes, file.lengthBytes) - 2 * margin);
      }
      at += head + body.length;
    }
  }
  return null;
}
