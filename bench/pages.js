// What people cost who watch a camera on the buffer's page while it is recorded.
import assert from "node:assert/strict";
import { openPage } from "../test/support/browser.js";
import { report } from "../test/support/files.js";
import { startWriter } from "../test/support/processes.js";
import { BASE } from "../test/support/streams.js";
import { LOADS, scoped, startBuffered, table, usageOf } from "./harness.js";

const PULSES = 2000;

async function watched(t, load, count) {
  const { source, buffer } = await startBuffered(t, load.source, ["-b", 100]);
  await source.send(BASE - 100, 100, 100);
  let images = 0;
  for (let opened = 0; opened < count; opened++) {
    const page = await openPage(t, `http://127.0.0.1:${buffer.restPort}/`);
    await page.getByRole("link", { name: "CAMERA" }).click();
    await page.waitForSelector("#image");
    page.on("response", (response) => {
      images += response.url().includes("/value?");
    });
  }
  const writer = await startWriter(t, buffer.address, load.flags);
  await writer.range(BASE, BASE + PULSES - 1);
  const before = { images, cpuMs: usageOf(buffer).cpuMs };
  const { began, ended } = await source.send(BASE, PULSES, 100);
  const cells = [(1000 * (images - before.images)) / (ended - began), (usageOf(buffer).cpuMs - before.cpuMs) / PULSES];
  await writer.finished();
  const { reason, rows } = report(writer.file);
  assert.equal(reason, "");
  return [...cells, (1000 * (PULSES - 1)) / (ended - began), PULSES - rows];
}

export async function pages({ wanted }) {
  const row = table(
    `Pages open on a camera while ${PULSES} pulses are recorded at 100 Hz, behind the default ring`,
    ...["Load", "Pages", "Images shown a second", "Buffer's CPU ms a pulse", "Source, Hz", "Lost"],
  );
  for (const load of [LOADS[2], LOADS[4]].filter(wanted)) {
    for (const count of [0, 3]) row(load.name, count, ...(await scoped((t) => watched(t, load, count))));
  }
}
