// Serves a page. All other files of this folder run in the browser.
import { readFileSync } from "node:fs";
import type { Route } from "../system/routes.js";

/** The build makes one file `page.html` of each folder `page/` with a `main.ts`, a `style.css` and an `index.html`. */
export function pageRoute(file: URL): Route {
  const html = readFileSync(file, "utf8");
  const reply = "text/html; charset=utf-8";
  return { method: "GET", path: "/", summary: "The page.", reply, linkable: true, handle: () => html };
}
