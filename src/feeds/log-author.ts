// What the catalogue says of the buffer that writes a log.
import { readCatalogue } from "../catalogue/nats/read.js";
import type { Cluster } from "../cluster/connect.js";
import type { ClockStep } from "../system/clock-settings.js";

export interface AuthorNews {
  /** All that had reached the buffer by this time is in the log. It is 0 if the buffer has no entry. */
  through: number;
  alive: boolean;
  /** Whether it has said that it was shut down. */
  stopped: boolean;
  /** Whether its source may deal messages out. */
  dealt: boolean;
  sourceNames?: readonly string[];
  /** Since when the buffers of a shared log have been without their source. Any other log tells of that itself. */
  cutSince: number | null;
  /** The last steps of the clock of each host that writes the log. */
  clocks: (readonly ClockStep[])[];
}

/** The id null stands for all buffers of 0.2.0. */
export async function newsOfAuthor(cluster: Cluster, name: string, id: string | null): Promise<AuthorNews> {
  const [stream] = await readCatalogue(cluster, name);
  const authors = (stream?.buffers ?? []).flatMap((buffer) => {
    const through = id === null ? buffer.published_through : buffer.id === id ? buffer.log?.through : null;
    return typeof through === "number" ? [{ ...buffer, through }] : [];
  });
  const alive = authors.filter((author) => author.alive);
  const through = Math.max(0, ...authors.map((author) => author.through));
  const cut = id === null && alive.length > 0 && alive.every(({ state }) => state === "disconnected");
  return {
    through,
    alive: alive.length > 0,
    stopped: authors.length > 0 && authors.every(({ state }) => state === "stopped"),
    dealt: id !== null && authors[0]?.mode !== "sub",
    sourceNames: authors[0]?.source_names,
    cutSince: cut ? (alive[0].last_outage?.since ?? through) : null,
    clocks: authors.map(({ clock_steps }) => clock_steps),
  };
}
