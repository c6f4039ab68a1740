// Builds dist/: the TypeScript, the two WebAssembly modules and the pages.
import { execFileSync } from "node:child_process";
import { chmodSync, mkdirSync, readdirSync, readFileSync, rmSync, utimesSync, writeFileSync } from "node:fs";
import { createRequire } from "node:module";
import { dirname, join } from "node:path";
import asc from "assemblyscript/asc";
import { build } from "esbuild";
import loadWabt from "wabt";
import { bundle, bundlePage, compileScript } from "./bundle.js";

const began = new Date();
const manifest = JSON.parse(readFileSync("package.json", "utf8"));
rmSync("dist", { recursive: true, force: true });
const sources = ["src", "services"]
  .flatMap((folder) => readdirSync(folder, { recursive: true }).map((name) => join(folder, name)))
  .filter((path) => path.endsWith(".ts"));
await build({ entryPoints: sources, outdir: "dist", outbase: ".", format: "esm", target: "es2023" });
// The declarations take longer than all the rest, and only a package needs them. `npm run typecheck` checks the types.
if (process.argv.includes("--types")) {
  const tsc = createRequire(import.meta.url).resolve("typescript/bin/tsc");
  execFileSync(process.execPath, [tsc, "--noCheck", "--emitDeclarationOnly"], { stdio: "inherit" });
}
const { SCRIPT, compiledPlace } = await import("../dist/src/tools/short-run.js");
await compileScript("dist/src/tools/file-tools.js", SCRIPT, compiledPlace());
const workers = ["dist/src/sf-file/thread/worker.js", "dist/src/buffer/history/sealed/worker.js"];
for (const path of [...Object.values(manifest.bin), ...workers]) await bundle(path);
for (const path of Object.values(manifest.bin)) chmodSync(path, 0o755);
for (const page of sources.filter((path) => path.endsWith("/page/main.ts")).map(dirname)) {
  await bundlePage(page, `dist/${page}.html`);
  rmSync(`dist/${page}`, { recursive: true });
}

const flags = "-O3 --noAssert --runtime stub --enable simd".split(" ");
const { error } = await asc.main(["wasm/codec.ts", "-o", "dist/src/bsread/codec.wasm", ...flags], process);
if (error) throw error;

// Emscripten loads a module only if it opens with a "dylink.0" section, which wabt cannot place. This one asks
// for 64 bytes of memory aligned to 4, and one table slot. HDF5 only tries files named lib*.so as plugins.
const dylink = Buffer.from("\x00\x0f\x08dylink.0\x01\x04\x40\x02\x01\x00");
const filter = (await loadWabt()).parseWat("filter.wat", readFileSync("wasm/filter.wat", "utf8")).toBinary({}).buffer;
mkdirSync("dist/src/hdf5/plugins");
writeFileSync(
  "dist/src/hdf5/plugins/libprecompressed.so",
  Buffer.concat([filter.subarray(0, 8), dylink, filter.subarray(8)]),
);

writeFileSync("dist/.built", "");
utimesSync("dist/.built", began, began);
