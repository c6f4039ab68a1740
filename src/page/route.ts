// Serves a page. This is the only part of the room that runs in the server.
import { readFileSync } from "node:fs";
import type { Route } from "../system/routes.js";

/** The build makes one file `page.html` of each folder `page/` with a `main.ts`, a `style.css` and an `index.html`. */
export function pageRoute(file: URL): Route {
  const html = readFileSync(file, "utf8");
  const reply = "text/html; charset=utf-8";
  return { method: "GET", path: "/", summary: "The page.", reply, linkable: true, handle: () => html };
}
