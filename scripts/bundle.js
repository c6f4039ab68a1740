// Makes few files of a program and the JavaScript that it loads. Node takes long over many small
// modules, and the DAQ gives the writer little time to answer.
import { readdirSync, readFileSync, writeFileSync } from "node:fs";
import { basename, dirname, join, relative } from "node:path";
import { runInNewContext } from "node:vm";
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

export async function bundle(path) {
  const placeOf = (file) => `new URL(${JSON.stringify(relative(dirname(path), file))}, import.meta.url)`;
  // Each of our modules must still find the files that lie beside it.
  const keepPlaces = (bundler) =>
    bundler.onLoad({ filter: /\.js$/ }, (module) => {
      const source = () => readFileSync(module.path, "utf8");
      if (basename(module.path) === "hdf5_util.js")
        return { contents: withBinaryApart(source(), placeOf(HDF5_BINARY)) };
      if (relative("dist", module.path).startsWith("..")) return undefined;
      return { contents: source().replaceAll("import.meta.url", placeOf(module.path)) };
    });
  const { metafile } = await build({
    entryPoints: [path],
    outdir: dirname(path),
    // What is imported late stays a file of its own.
    splitting: true,
    chunkNames: `${basename(path, ".js")}.[hash]`,
    allowOverwrite: true,
    bundle: true,
    platform: "node",
    format: "esm",
    metafile: true,
    external: EXTERNAL,
    banner: {
      js: 'import { createRequire as requireFrom } from "node:module"; const require = requireFrom(import.meta.url);',
    },
    plugins: [{ name: "keep-places", setup: keepPlaces }],
  });
  writeFileSync(path.replace(/\.js$/, ".licences.txt"), licencesOf(metafile.inputs).join("\n\n"));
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
