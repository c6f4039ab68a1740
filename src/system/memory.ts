// Keeps a stream of large frames from costing page faults and full garbage collections, which cost more than
// moving its bytes does. V8 starts a full collection whenever the buffers it counts have grown by 64 MB.
import { setFlagsFromString } from "node:v8";
import { runInNewContext } from "node:vm";

/** ZeroMQ lets smaller frames share their memory. */
const OWN_MEMORY_BYTES = 16_384;
const SWEEP_BYTES = 24 * 2 ** 20;
const SWEEP_FRAMES = 12_000;

interface Tools {
  transfer(this: ArrayBufferLike, length: number): ArrayBuffer;
  collect(options: { type: "minor" }): void;
}

let tools: Tools | null = null;
let unswept = { bytes: 0, frames: 0 };

function loadTools(): Tools {
  // Flags that add functions take effect in new contexts only.
  if (!("transfer" in ArrayBuffer.prototype)) setFlagsFromString("--harmony-rab-gsab-transfer");
  setFlagsFromString("--expose-gc");
  const loaded: Tools = runInNewContext("({ transfer: ArrayBuffer.prototype.transfer, collect: gc })");
  // glibc hands each freed block above a threshold back to the kernel, and the next frame faults it in again.
  // It raises that threshold to the size of the largest block freed so far, so a large one is freed now.
  loaded.transfer.call(new ArrayBuffer(16 * 2 ** 20), 0);
  return loaded;
}

/** Frees a large received frame now, and leaves it empty. Nothing else may be using it. Small ones are left alone. */
export function freeFrame(frame: Buffer): void {
  if (frame.length < OWN_MEMORY_BYTES || frame.length !== frame.buffer.byteLength) return;
  tools ??= loadTools();
  unswept.bytes += frame.length;
  tools.transfer.call(frame.buffer, 0);
  // V8 counts a freed buffer until it collects its object, which is quick while that is young.
  if (unswept.bytes >= SWEEP_BYTES) sweep();
}

/**
 * Call it with the number of frames of a message that is no longer used. Left to itself, V8 gathers some 60,000
 * before it frees them, in one pause and long after they have left the processor's cache.
 */
export function droppedFrames(count: number): void {
  unswept.frames += count;
  if (unswept.frames >= SWEEP_FRAMES) sweep();
}

function sweep(): void {
  unswept = { bytes: 0, frames: 0 };
  tools ??= loadTools();
  tools.collect({ type: "minor" });
}

/**
 * A message of 1,000 channels is 2,002 small buffers. Freed by V8's helper threads, as is the default, they
 * miss malloc's cache and contend for its lock, and receiving takes a fifth longer.
 */
export function freeFramesOnThisThread(): void {
  setFlagsFromString("--no-concurrent-array-buffer-sweeping");
}
