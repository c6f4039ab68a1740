// Reads the manual's pages.
import { readFileSync } from "node:fs";
import { join } from "node:path";
import { root } from "./installs.js";

const FENCED = /^```(\w*)\n(.*?)^```$/gms;

/** `page` is a path from the project's root. */
export const readPage = (page) => readFileSync(join(root, page), "utf8");

export const proseOf = (page) => readPage(page).replace(FENCED, "");

export const blocksOf = (page) =>
  [...readPage(page).matchAll(FENCED)].map(([, language, code]) => ({ language, code }));
