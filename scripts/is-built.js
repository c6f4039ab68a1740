// Exits 0 if dist/ was built to its end after the last change to what it is made from.
import { readdirSync, statSync } from "node:fs";
import { join } from "node:path";

const changedAt = (path) => statSync(path, { throwIfNoEntry: false })?.mtimeMs ?? 0;
const within = (folder) => [folder, ...readdirSync(folder, { recursive: true }).map((name) => join(folder, name))];
const sources = [
  ...["src", "services", "wasm", "scripts"].flatMap(within),
  "package.json",
  "package-lock.json",
  "tsconfig.json",
];

process.exit(Math.max(...sources.map(changedAt)) < changedAt("dist/.built") ? 0 : 1);
