// Exchanges and removes links by editing a group's symbol table, because h5wasm can do neither.
// HDF5 must not have the file open meanwhile. Anything but a version 1 group is refused before a byte changes.
import type { Shadow } from "./shadow.js";

/** For each name, the name whose object it is to point to, or null to remove it. */
export type Relinks = ReadonlyMap<string, string | null>;

const SYMBOL_TABLE = 0x11;
const CONTINUATION = 0x10;
const ENTRY_BYTES = 40;

function expect(condition: boolean, what: string): asserts condition {
  if (!condition) throw new Error(`cannot edit the links of this group: ${what}`);
}

function read(file: Shadow, position: number, length: number, signature = ""): Buffer {
  expect(position + length <= file.size, "a structure lies beyond the end of the file");
  const bytes = Buffer.alloc(length);
  file.read(bytes, position);
  expect(bytes.toString("latin1", 0, signature.length) === signature, `${signature} not found`);
  return bytes;
}

const address = (bytes: Buffer, at: number): number => Number(bytes.readBigUInt64LE(at));

function findSymbolTable(file: Shadow, group: number): { tree: number; heap: number } {
  const prefix = read(file, group, 16);
  expect(prefix[0] === 1, "its object header is not of version 1");
  const blocks = [read(file, group + 16, prefix.readUInt32LE(8))];
  for (const block of blocks) {
    for (let at = 0; at + 8 <= block.length; at += 8 + block.readUInt16LE(at + 2)) {
      const type = block.readUInt16LE(at);
      if (type === SYMBOL_TABLE) return { tree: address(block, at + 8), heap: address(block, at + 16) };
      if (type === CONTINUATION) blocks.push(read(file, address(block, at + 8), address(block, at + 16)));
    }
    expect(blocks.length <= prefix.readUInt16LE(2), "its object header runs in a circle");
  }
  expect(false, "it has no symbol table");
}

function leavesOf(file: Shadow, tree: number, above = 256): number[] {
  const head = read(file, tree, 24, "TREE");
  const level = head[5];
  expect(head[4] === 0 && level < above, "its tree is not a group's");
  const count = head.readUInt16LE(6);
  const body = read(file, tree + 24, 16 * count);
  const children = Array.from({ length: count }, (_, index) => address(body, 16 * index + 8));
  return level === 0 ? children : children.flatMap((child) => leavesOf(file, child, level));
}

export function relink(file: Shadow, group: number, changes: Relinks): void {
  const superblock = read(file, 0, 16, "\x89HDF");
  expect(superblock[8] === 0 && superblock[13] === 8 && superblock[14] === 8, "the superblock is not of version 0");
  const { tree, heap } = findSymbolTable(file, group);
  const heapHead = read(file, heap, 32, "HEAP");
  const names = read(file, address(heapHead, 24), address(heapHead, 8));

  const leaves = leavesOf(file, tree).map((position) => {
    const head = read(file, position, 8, "SNOD");
    const entries = Array.from({ length: head.readUInt16LE(6) }, (_, index) => {
      const bytes = read(file, position + 8 + ENTRY_BYTES * index, ENTRY_BYTES);
      const offset = address(bytes, 0);
      return { name: names.toString("utf8", offset, names.indexOf(0, offset)), bytes };
    });
    return { position, head, entries };
  });
  const byName = new Map(leaves.flatMap((leaf) => leaf.entries).map(({ name, bytes }) => [name, bytes]));
  for (const name of [...changes].flat()) expect(name === null || byName.has(name), `it has no link "${name}"`);

  for (const { position, head, entries } of leaves) {
    if (!entries.some(({ name }) => changes.has(name))) continue;
    const kept = entries.filter(({ name }) => changes.get(name) !== null);
    head.writeUInt16LE(kept.length, 6);
    // An entry is its name's offset in the heap, which stays, and 32 bytes about the object.
    const pieces = kept.flatMap(({ name, bytes }) => [
      bytes.subarray(0, 8),
      (byName.get(changes.get(name) ?? name) as Buffer).subarray(8),
    ]);
    file.write(Buffer.concat([head, ...pieces], 8 + ENTRY_BYTES * entries.length), position);
  }
}
