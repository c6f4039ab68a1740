// Starts the tools that read files. They often end within a second, and V8 would spend half of that compiling.
import { createRequire } from "node:module";

// To import one of Node's modules loads all that it could ever need. To require it does not.
const require = createRequire(import.meta.url);
const { existsSync, readFileSync, statSync }: typeof import("node:fs") = require("node:fs");

export const SCRIPT: URL = new URL("./file-tools.script.js", import.meta.url);

/** Compiled code is safe only in the very Node that made it. Any other compiles the script as it goes. */
export const compiledPlace = (): URL =>
  new URL(`./file-tools.${process.version}-${process.arch}-${statSync(process.execPath).size}.cache`, import.meta.url);

const FLAGS = [
  // Only what is very busy in HDF5 is optimised, such as gzip.
  "--wasm-tiering-budget=2000000000",
  // Most of HDF5's functions are never called, and need not be checked.
  "--wasm-lazy-validation",
  "--no-turbo-inlining",
  // Node 20 optimises a function long before that pays. Later versions wait, and have no such flag.
  ...(process.versions.node.startsWith("20.") ? ["--interrupt-budget=600000"] : []),
];

export async function runFileTool(): Promise<void> {
  const { Script }: typeof import("node:vm") = require("node:vm");
  const { setFlagsFromString }: typeof import("node:v8") = require("node:v8");
  const compiled = compiledPlace();
  const script = new Script(readFileSync(SCRIPT, "utf8"), {
    filename: SCRIPT.href,
    cachedData: existsSync(compiled) ? readFileSync(compiled) : undefined,
  });
  // V8 rejects compiled code once a flag has changed, also that of Node's own modules. So the large ones come first.
  for (const name of ["child_process", "crypto", "os", "tty", "worker_threads", "zlib"]) require(`node:${name}`);
  for (const flag of FLAGS) setFlagsFromString(flag);
  await script.runInThisContext()(require, SCRIPT.href);
}
