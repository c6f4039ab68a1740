// Makes few files of a program and the JavaScript that it loads. Node takes long over many small
// modules, and the DAQ gives the writer little time to answer.
import { readdirSync, readFileSync, writeFileSync } from "node:fs";
import { isBuiltin } from "node:module";
import { basename, dirname, join, relative } from "node:path";
import { fileURLToPath } from "node:url";
import { setFlagsFromString } from "node:v8";
import { runInNewContext, Script } from "node:vm";
import { build } from "esbuild";

/** Native code, and what is loaded late or never. */
const EXTERNAL = [
  "zeromq",
  "prom-client",
  "yaml",
  "csv-parse",
  "@nats-io/*",
  "light-my-request",
  "@fastify/ajv-compiler",
  "@fastify/fast-json-stringify-compiler",
];

function licencesOf(inputs) {
  const packages = new Set(
    Object.keys(inputs).flatMap((path) => /.*node_modules\/(@[^/]+\/)?[^/]+/.exec(path)?.[0] ?? []),
  );
  return [...packages].sort().map((folder) => {
    const { name, version, license } = JSON.parse(readFileSync(join(folder, "package.json"), "utf8"));
    const file = readdirSync(folder).find((each) => /^licen[cs]e/i.test(each));
    return `${name} ${version} (${license})\n\n${file ? readFileSync(join(folder, file), "utf8") : ""}`;
  });
}

const HDF5_BINARY = "dist/src/hdf5/h5wasm.wasm";

/** h5wasm has its WebAssembly in a string of 4 MB, which is slow to parse. As a file it is only read. */
function withBinaryApart(source, place) {
  const [call, literal] = /binaryDecode\(('[^'\\]*(?:\\.[^'\\]*)*')\)/s.exec(source);
  const [decoder] = /function binaryDecode.*?return o\}/.exec(source);
  writeFileSync(HDF5_BINARY, runInNewContext(`${decoder} binaryDecode(${literal})`));
  return source.replace(call, () => `require("node:fs").readFileSync(${place})`);
}

/** Each of our modules must still find the files that lie beside it. `ownUrl` is the code that gives the bundle's. */
function keepPlaces(path, ownUrl) {
  const placeOf = (file) => `new URL(${JSON.stringify(relative(dirname(path), file))}, ${ownUrl})`;
  const load = (module) => {
    const source = () => readFileSync(module.path, "utf8");
    if (basename(module.path) === "hdf5_util.js") return { contents: withBinaryApart(source(), placeOf(HDF5_BINARY)) };
    if (relative("dist", module.path).startsWith("..")) return undefined;
    return { contents: source().replaceAll("import.meta.url", placeOf(module.path)) };
  };
  return { name: "keep-places", setup: (bundler) => bundler.onLoad({ filter: /\.js$/, namespace: "file" }, load) };
}

async function buildProgram(path, options) {
  const { metafile, outputFiles } = await build({
    entryPoints: [path],
    bundle: true,
    platform: "node",
    format: "esm",
    metafile: true,
    ...options,
  });
  writeFileSync(path.replace(/\.js$/, ".licences.txt"), licencesOf(metafile.inputs).join("\n\n"));
  return outputFiles;
}

export const bundle = (path) =>
  buildProgram(path, {
    outdir: dirname(path),
    // What is imported late stays a file of its own.
    splitting: true,
    chunkNames: `${basename(path, ".js")}.[hash]`,
    allowOverwrite: true,
    external: EXTERNAL,
    banner: {
      js: 'import { createRequire as requireFrom } from "node:module"; const require = requireFrom(import.meta.url);',
    },
    plugins: [keepPlaces(path, "import.meta.url")],
  });

/** A script cannot import. So what stays outside it is reached through a module of one line, which requires it. */
const requireExternals = {
  name: "require-externals",
  setup(bundler) {
    const isExternal = (name) => isBuiltin(name) || EXTERNAL.some((each) => name.startsWith(each.replace("*", "")));
    bundler.onResolve({ filter: /^[^.]/ }, ({ path, kind }) => {
      if (!isExternal(path)) return undefined;
      return kind === "require-call" ? { path, external: true } : { path, namespace: "outside", sideEffects: false };
    });
    bundler.onLoad({ filter: /./, namespace: "outside" }, ({ path }) => ({
      contents: `module.exports = require(${JSON.stringify(path)});`,
    }));
  },
};

/** Makes a script of a program, as Node 20 can keep no compiled code of a module, and compiles all its functions. */
export async function compileScript(path, scriptPlace, compiledPlace) {
  const [{ text }] = await buildProgram(path, {
    write: false,
    define: { "import.meta.url": "scriptUrl" },
    plugins: [requireExternals, keepPlaces(path, "scriptUrl")],
  });
  const source = `(async (require, scriptUrl) => {"use strict";${text}})`;
  writeFileSync(scriptPlace, source);
  setFlagsFromString("--no-lazy");
  const script = new Script(source, { filename: relative(".", fileURLToPath(scriptPlace)) });
  setFlagsFromString("--lazy");
  writeFileSync(compiledPlace, script.createCachedData());
}

/** One HTML file with the page's style and script in it. */
export async function bundlePage(folder, path) {
  const { outputFiles } = await build({
    entryPoints: [join(folder, "main.ts"), join(folder, "style.css")],
    outdir: dirname(path),
    bundle: true,
    minify: true,
    format: "esm",
    write: false,
  });
  const [script, style] = outputFiles.map(({ text }) => text);
  const html = readFileSync(join(folder, "index.html"), "utf8")
    .replace("</head>", () => `<style>${style}</style></head>`)
    .replace("</body>", () => `<script type="module">${script}</script></body>`);
  writeFileSync(path, html);
}
