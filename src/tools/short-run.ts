// Sets V8 up for the tools that read files. They often end within a second, and V8 would spend a third of that compiling.
import { setFlagsFromString } from "node:v8";

/** It must be called before HDF5 is loaded. */
export async function tuneForShortRun(): Promise<void> {
  // Node's own modules come with compiled code, which V8 rejects once a flag has changed. So the large ones are loaded first.
  await Promise.all([import("node:crypto"), import("node:net"), import("node:worker_threads"), import("node:zlib")]);
  // Only what is very busy in HDF5 is optimised, such as gzip.
  setFlagsFromString("--wasm-tiering-budget=2000000000");
  // Most of HDF5's functions are never called, and need not be checked.
  setFlagsFromString("--wasm-lazy-validation");
  setFlagsFromString("--no-turbo-inlining");
}
