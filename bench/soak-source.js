// A stream for the soak run: a source whose link to its buffer is cut now and then, and which now and then sends
// stray ids. It knows exactly which pulses never reached the buffer.
import { setTimeout as sleep } from "node:timers/promises";
import { encodePulse } from "../dist/src/bsread/pulse.js";
import { arrayFramesAt, channelsAt } from "../dist/src/tools/presets.js";
import { startBuffer } from "../test/support/processes.js";
import { BASE, startProxy, startSource } from "../test/support/streams.js";
import { startHost } from "./soak-host.js";

/** Five seconds. Most ranges reach further back than that, into the history. */
export const RING = 500;
const FAULT_EVERY_IDS = 6000;

export const between = (low, high) => low + Math.floor(Math.random() * (high - low + 1));

/** `begun` is the time of the pulse BASE, which all streams share. */
export async function startStream(t, { rate, scene, compression }, begun, tally) {
  const source = await startSource(t);
  const link = await startProxy(t, source.port);
  const host = startHost(t, tally);
  const flags = ["-b", (RING * rate) / 100, "--history", host.folder, "--history_bytes", "300M"];
  // A segment then ends every ten seconds, so that many ranges meet one that is sealed, or is being sealed.
  flags.push("--history_age", "160s");
  const buffer = await startBuffer(t, `127.0.0.1:${link.port}`, flags, host.options);
  const stream = { scene, step: 100 / rate, buffer, host, gone: [], running: true };
  const now = () => BASE + (performance.now() - begun) / 10;
  let sent = 0;
  const send = (id, as = id) => {
    sent++;
    if (scene.preset === "detector") return source.send(arrayFramesAt(scene, as, sent));
    return source.send(encodePulse({ pulseId: as, channels: channelsAt(scene, id) }, { compression }));
  };

  async function cutLink() {
    await buffer.received(sent);
    link.blocked = true;
    link.cut();
    await sleep(between(100, 3000));
    link.blocked = false;
    while ((await buffer.call("GET", "/status")).status === "disconnected") await sleep(20);
    tally["source cuts"]++;
  }

  async function run() {
    let [faultAt, strayUntil, strayOf] = [BASE + between(1000, FAULT_EVERY_IDS), 0, null];
    for (let id = BASE; stream.running; id += stream.step) {
      // A source that has fallen behind catches up at once.
      if (id > now()) await sleep(10 * (id - now()));
      if (id >= faultAt) {
        faultAt = id + between(1000, 2 * FAULT_EVERY_IDS);
        if (Math.random() < 0.5) {
          await cutLink();
          for (; id < now(); id += stream.step) stream.gone.push(id);
        } else {
          strayUntil = id + [1, between(2, 300)][between(0, 1)];
          strayOf = [() => 0, (each) => each + 5000, (each) => each + 1e9, (each) => each - 20_000][between(0, 3)];
          tally["stray spells"]++;
        }
      }
      if (id < strayUntil) stream.gone.push(id);
      await send(id, id < strayUntil ? strayOf(id) : id);
    }
  }
  return Object.assign(stream, { now, ended: run() });
}
