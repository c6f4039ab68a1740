// Opens pages in headless Chromium.
import { execFileSync } from "node:child_process";
import { chromium } from "playwright-core";
import { atEnd } from "./processes.js";

export async function openPage(t, url) {
  const executablePath =
    process.env.CHROMIUM ?? execFileSync("sh", ["-c", "command -v chromium"], { encoding: "utf8" }).trim();
  const args = ["--disable-gpu", "--disable-quic", "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"];
  const browser = await chromium.launch({ executablePath, args });
  atEnd(t, () => browser.close());
  const page = await browser.newPage({ viewport: { width: 1000, height: 800 } });
  await page.goto(url);
  return page;
}
