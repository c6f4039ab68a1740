// Has V8 optimise only the code that stays busy. Left alone, it spends a third of a camera's first seconds of CPU on
// compiling. The flags hold for the whole process. They are set here, once the worker has started and before it loads
// HDF5, since Node's own modules take longer to load after any flag has changed.
import { setFlagsFromString } from "node:v8";

setFlagsFromString("--wasm-tiering-budget=30000000");
// Later versions wait by themselves, and have no such flag.
if (process.versions.node.startsWith("20.")) setFlagsFromString("--interrupt-budget=1200000");
