// Twins that each have a source of their own, so that a test decides what each one receives.
import { startBuffer, until } from "./processes.js";
import { message, startSource } from "./streams.js";

export const addressOf = (buffers) => `tcp://${buffers.map(({ port }) => `127.0.0.1:${port}`).join("+")}`;

/** A PUB source that knows whether a subscriber is there. */
export async function startPublisher(t) {
  const source = await startSource(t, { pub: "watched" });
  source.subscribers = 0;
  void (async () => {
    for await (const [[kind]] of source.socket) source.subscribers += kind ? 1 : -1;
  })().catch(() => {});
  return source;
}

/** Each has the `flags` and its `own`. `feed` sends the same bytes to each twin, but for the ids that it `lacks`, and returns once they have them. */
export async function startTwins(t, { count = 2, flags = [], own = [], options = [] } = {}) {
  const sources = await Promise.all(Array.from({ length: count }, () => startPublisher(t)));
  const buffers = await Promise.all(
    sources.map((source, at) =>
      startBuffer(t, source.address, ["--mode", "sub", ...flags, ...(own[at] ?? [])], options[at]),
    ),
  );
  await until(() => sources.every(({ subscribers }) => subscribers > 0));
  const feed = async (list, { lacks = [], build = message } = {}) => {
    const wanted = buffers.map((_, at) => list.filter((id) => !lacks[at]?.(id)).length);
    const before = await Promise.all(buffers.map((buffer, at) => wanted[at] > 0 && buffer.statistics()));
    for (const id of list) {
      const frames = build(id);
      for (const [at, source] of sources.entries()) if (!lacks[at]?.(id)) await source.send(frames);
    }
    for (const [at, buffer] of buffers.entries())
      if (wanted[at] > 0) await buffer.received(before[at].messages + wanted[at]);
  };
  return { sources, buffers, feed, address: addressOf(buffers) };
}
