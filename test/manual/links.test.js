import assert from "node:assert/strict";
import { existsSync, readdirSync, readFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { test } from "node:test";
import { root } from "../support/installs.js";
import { proseOf } from "../support/manual.js";

const filesIn = (folder, pattern) =>
  readdirSync(join(root, folder), { recursive: true })
    .filter((name) => pattern.test(name))
    .map((name) => join(folder, name));

const PAGES = ["README.md", "CONTRIBUTING.md", ...filesIn("docs", /\.md$/)];

/** As GitHub makes them: "The buffer's page" has the anchor the-buffers-page. */
const anchorsOf = (page) =>
  [...proseOf(page).matchAll(/^#+ (.*)$/gm)].map(([, heading]) =>
    heading
      .toLowerCase()
      .replace(/[^\p{L}\p{N} _-]/gu, "")
      .replaceAll(" ", "-"),
  );

const linksOf = (page) =>
  [...proseOf(page).matchAll(/\]\((?!https?:)([^)#]*)(?:#([^)]*))?\)/g)].map(([, path, anchor]) => ({
    from: page,
    to: path ? join(dirname(page), path) : page,
    anchor,
  }));

const isBroken = ({ to, anchor }) => !existsSync(join(root, to)) || (anchor && !anchorsOf(to).includes(anchor));

test("every relative link of the manual leads to a file, and every anchor to a heading", () => {
  assert.deepEqual(PAGES.flatMap(linksOf).filter(isBroken), []);
});

test("every page can be reached from the README", () => {
  const reached = new Set(["README.md"]);
  for (const page of reached) for (const { to } of linksOf(page)) if (PAGES.includes(to)) reached.add(to);
  assert.deepEqual([...reached].sort(), PAGES.toSorted());
});

test("every page that the source, the units and the alerts name exists", () => {
  const named = ["bench", "examples", "monitoring", "scripts", "services", "src", "systemd", "test"]
    .flatMap((folder) => filesIn(folder, /\.(ts|js|py|html|yml|yaml|json|service|conf|env)$/))
    .flatMap((from) =>
      [...readFileSync(join(root, from), "utf8").matchAll(/(docs\/[\w/-]+\.md)(?:#([\w-]+))?/g)].map(
        ([, to, anchor]) => ({ from, to, anchor }),
      ),
    );
  assert.ok(named.length > 0);
  assert.deepEqual(named.filter(isBroken), []);
});
