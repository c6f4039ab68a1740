// Exchanges and removes links by editing a group's symbol table, because h5wasm can do neither.
// HDF5 must not have the file open meanwhile. Anything but a version 1 group is refused before a byte changes.
import { messageIn } from "./object-header.js";
import type { Shadow } from "./shadow.js";

/** For each name, the name whose object it is to point to, or null to remove it. */
export type Relinks = ReadonlyMap<string, string | null>;

const SYMBOL_TABLE = 0x11;
const ENTRY_BYTES = 40;
const NOWHERE = 2n ** 64n - 1n;

function expect(condition: boolean, what: string): asserts condition {
  if (!condition) throw new Error(`cannot edit this HDF5 object: ${what}`);
}

function read(file: Shadow, position: number, length: number, signature = ""): Buffer {
  expect(position + length <= file.size, "a structure lies beyond the end of the file");
  const bytes = Buffer.alloc(length);
  file.read(bytes, position);
  expect(bytes.toString("latin1", 0, signature.length) === signature, `${signature} not found`);
  return bytes;
}

const address = (bytes: Buffer, at: number): number => Number(bytes.readBigUInt64LE(at));

/** The position of the body of an object header's message of this type. */
export function findMessage(file: Shadow, header: number, wanted: number): number {
  expect(read(file, header, 1)[0] === 1, "its object header is not of version 1");
  const bytes = { read: (at: number, length: number) => read(file, at, length), addressBytes: 8, lengthBytes: 8 };
  const message = messageIn(bytes, header, wanted);
  expect(message !== null, `its object header has no message of type ${wanted}`);
  return message.address;
}

/** Adds the positions of the tree's own nodes to `nodes`, the root first. */
function leavesOf(file: Shadow, tree: number, nodes: number[], above = 256): number[] {
  nodes.push(tree);
  const head = read(file, tree, 24, "TREE");
  const level = head[5];
  expect(head[4] === 0 && level < above, "its tree is not a group's");
  const count = head.readUInt16LE(6);
  const body = read(file, tree + 24, 16 * count);
  const children = Array.from({ length: count }, (_, index) => address(body, 16 * index + 8));
  return level === 0 ? children : children.flatMap((child) => leavesOf(file, child, nodes, level));
}

/** A leaf or a node, and the key that bounds it: the heap offset of the last name under it. */
interface Branch {
  position: number;
  key: bigint;
}

const inGroupsOf = <T>(size: number, all: readonly T[]): T[][] =>
  Array.from({ length: Math.ceil(all.length / size) }, (_, at) => all.slice(at * size, (at + 1) * size));

function writeLeaf(file: Shadow, position: number, entries: readonly Buffer[]): Branch {
  const head = Buffer.from("SNOD\x01\0\0\0");
  head.writeUInt16LE(entries.length, 6);
  file.write(Buffer.concat([head, ...entries]), position);
  return { position, key: entries[entries.length - 1].readBigUInt64LE() };
}

/** Builds the tree over these leaves anew, in the places of its old nodes. The root stays where it is. */
function writeTree(file: Shadow, leaves: Branch[], [root, ...spare]: number[], width: number): void {
  for (let level = 0, branches = leaves; ; level++) {
    const groups = branches.length > width ? inGroupsOf(width, branches) : [branches];
    const positions = groups.length > 1 ? spare.splice(0, groups.length) : [root];
    expect(positions.length === groups.length, "its tree has too few nodes");
    for (const [at, children] of groups.entries()) {
      const head = Buffer.from([...Buffer.from("TREE"), 0, level, children.length & 255, children.length >> 8]);
      const siblings = [at - 1, at + 1].map((other) => (other in positions ? BigInt(positions[other]) : NOWHERE));
      const keys = [
        groups[at - 1]?.at(-1)?.key ?? 0n,
        ...children.flatMap(({ position, key }) => [BigInt(position), key]),
      ];
      file.write(Buffer.concat([head, Buffer.from(BigUint64Array.from([...siblings, ...keys]).buffer)]), positions[at]);
    }
    if (groups.length === 1) return;
    branches = groups.map((children, at) => ({ position: positions[at], key: children[children.length - 1].key }));
  }
}

export function relink(file: Shadow, group: number, changes: Relinks): void {
  const superblock = read(file, 0, 20, "\x89HDF");
  expect(superblock[8] === 0 && superblock[13] === 8 && superblock[14] === 8, "the superblock is not of version 0");
  const table = read(file, findMessage(file, group, SYMBOL_TABLE), 16);
  const [tree, heap] = [address(table, 0), address(table, 8)];
  const heapHead = read(file, heap, 32, "HEAP");
  const names = read(file, address(heapHead, 24), address(heapHead, 8));

  const nodes: number[] = [];
  const leaves = leavesOf(file, tree, nodes).map((position) => {
    const head = read(file, position, 8, "SNOD");
    const entries = Array.from({ length: head.readUInt16LE(6) }, (_, index) => {
      const bytes = read(file, position + 8 + ENTRY_BYTES * index, ENTRY_BYTES);
      const offset = address(bytes, 0);
      return { name: names.toString("utf8", offset, names.indexOf(0, offset)), bytes };
    });
    return { position, entries };
  });
  const byName = new Map(leaves.flatMap((leaf) => leaf.entries).map(({ name, bytes }) => [name, bytes]));
  for (const name of [...changes].flat()) expect(name === null || byName.has(name), `it has no link "${name}"`);

  // An entry is its name's offset in the heap, which stays, and 32 bytes about the object.
  const changed = (entries: (typeof leaves)[number]["entries"]): Buffer[] =>
    entries.flatMap(({ name, bytes }) => {
      const source = changes.has(name) ? changes.get(name) : name;
      return typeof source === "string"
        ? Buffer.concat([bytes.subarray(0, 8), (byName.get(source) as Buffer).subarray(8)])
        : [];
    });
  if (![...changes.values()].includes(null)) {
    for (const { position, entries } of leaves) {
      if (entries.some(({ name }) => changes.has(name))) writeLeaf(file, position, changed(entries));
    }
    return;
  }
  // The tree's keys are the last names of its leaves, and no leaf may be empty. So a removal rebuilds it whole.
  const refilled = inGroupsOf(2 * superblock.readUInt16LE(16), changed(leaves.flatMap(({ entries }) => entries)));
  const branches = refilled.map((entries, at) => writeLeaf(file, leaves[at].position, entries));
  writeTree(file, branches, nodes, 2 * superblock.readUInt16LE(18));
}
