// Datasets of booleans, which h5py stores as an enum of FALSE and TRUE. h5wasm cannot create an enum, so the dataset is
// created with a type that takes more room in its object header, and that type is then overwritten.
import { findMessage } from "./links.js";
import { DATATYPE } from "./object-header.js";
import type { Shadow } from "./shadow.js";
import { metadataOf } from "./types.js";

const COMPOUND = 6;

export const STAND_IN_TYPE = {
  type: COMPOUND,
  compound_type: { nmembers: 1, members: [{ ...metadataOf("int8"), name: "boolean", offset: 0 }] },
};

const BOOLEAN_TYPE = Buffer.concat([
  // An enum of version 1, with two members and one byte.
  Buffer.from([0x18, 2, 0, 0, 1, 0, 0, 0]),
  // Its base: a signed integer of one byte, with 8 bits from bit 0 on.
  Buffer.from([0x10, 8, 0, 0, 1, 0, 0, 0, 0, 0, 8, 0]),
  Buffer.from("FALSE\0\0\0TRUE\0\0\0\0\x00\x01", "latin1"),
]);

/** HDF5 must not have the file open meanwhile. */
export function makeBoolean(file: Shadow, dataset: number): void {
  const [position, size] = [findMessage(file, dataset, DATATYPE), Buffer.alloc(2)];
  file.read(size, position - 6);
  if (size.readUInt16LE() < BOOLEAN_TYPE.length)
    throw new Error("HDF5 has left no room for the type of a boolean dataset");
  file.write(Buffer.concat([BOOLEAN_TYPE], size.readUInt16LE()), position);
}
