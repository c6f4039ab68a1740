// Whether a dataset's numbers are laid out as a typed array's are. HDF5 also allows integers that use only some of their
// bits, and floats of any make. h5wasm hands those out unconverted and does not tell, so the type is read from the file.
import { type Addressed, DATATYPE, messageIn, numberAt } from "./object-header.js";
import { ENUM, FLOAT } from "./types.js";

export interface ByteSource {
  readonly size: number;
  read(bytes: Uint8Array, position: number): void;
}

const SHARED = 2;
/** By a float's size: its type's bytes from the third on, which place its sign, exponent and mantissa and give its bias. */
const IEEE: Record<number, string> = {
  4: "1f000400000000002000170800177f000000",
  8: "3f000800000000004000340b0034ff030000",
};

/** Addresses count from the superblock, which lies at 0, 512, 1024, 2048 or so on. */
export function addressed(file: ByteSource): Addressed {
  const read = (position: number, length: number): Buffer => {
    const bytes = Buffer.alloc(length);
    file.read(bytes, position);
    return bytes;
  };
  let base = 0;
  while (base < file.size && read(base, 4).toString("latin1") !== "\x89HDF") base = Math.max(512, 2 * base);
  const superblock = read(base, 16);
  const [addressBytes, lengthBytes] = superblock.subarray(superblock[8] < 2 ? 13 : 9);
  return { read: (address, length) => read(base + address, length), addressBytes, lengthBytes };
}

/** A type that has a name is an object of its own. Null for one in the file's table of shared messages. */
function storedType(file: Addressed, header: number): Buffer | null {
  const message = messageIn(file, header, DATATYPE);
  if (!message || !(message.flags & SHARED)) return message?.body ?? null;
  const [version, kind] = message.body;
  if (version > 2 && kind !== 2) return null;
  const named = numberAt(message.body, version === 1 ? 8 + file.lengthBytes : 2, file.addressBytes);
  return messageIn(file, named, DATATYPE)?.body ?? null;
}

/** For a dataset of integers, floats or an enum: what is odd about its numbers, if anything. */
export function oddityOf(file: Addressed, header: number): string | null {
  const stored = storedType(file, header);
  if (!stored) return "its type is in the file's table of shared messages";
  const type = (stored[0] & 15) === ENUM ? stored.subarray(8) : stored;
  const size = type.readUInt32LE(4);
  if ((type[0] & 15) === FLOAT) {
    // The second byte says that the mantissa's first bit is implied, and that the byte order is not the VAX's.
    const usual = (type[1] & 0x70) === 0x20 && type.toString("hex", 2, 20) === IEEE[size];
    return usual ? null : `its type is a float of ${size} bytes that is not IEEE 754's`;
  }
  const bits = type.readUInt16LE(10);
  return bits === 8 * size ? null : `its type is an integer that uses ${bits} of its ${8 * size} bits`;
}
