// Makes one file of an executable and the JavaScript it loads at start-up. Node takes long over many small
// modules, and the DAQ gives the writer little time to answer.
import { readdirSync, readFileSync, writeFileSync } from "node:fs";
import { dirname, join, relative } from "node:path";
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

export async function bundle(path) {
  // Each of our modules must still find the files that lie beside it.
  const keepPlaces = (bundler) =>
    bundler.onLoad({ filter: /\.js$/ }, (module) => {
      if (relative("dist", module.path).startsWith("..")) return undefined;
      const place = `new URL(${JSON.stringify(relative(dirname(path), module.path))}, import.meta.url)`;
      return { contents: readFileSync(module.path, "utf8").replaceAll("import.meta.url", place) };
    });
  const { metafile } = await build({
    entryPoints: [path],
    outfile: path,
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

/** One HTML file with the page's style and script in it, the plotting library included. */
export async function bundlePage(folder, path) {
  const { outputFiles, metafile } = await build({
    entryPoints: [join(folder, "main.ts"), join(folder, "style.css")],
    outdir: dirname(path),
    bundle: true,
    minify: true,
    format: "esm",
    metafile: true,
    write: false,
  });
  const [script, style] = outputFiles.map(({ text }) => text);
  const html = readFileSync(join(folder, "index.html"), "utf8")
    .replace("</head>", () => `<style>${style}</style></head>`)
    .replace(
      "</body>",
      () => `<script type="module">/*\n${licencesOf(metafile.inputs).join("\n")}*/${script}</script></body>`,
    );
  writeFileSync(path, html);
}
