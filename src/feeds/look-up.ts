// Finds the streams that have a writer's channels in a cluster's catalogue.
import { readCatalogue } from "../cluster/catalogue.js";
import type { Cluster } from "../cluster/connect.js";
import { ChannelFilter } from "../request/channel-filter.js";
import type { Point } from "../request/range.js";
import { messageOf, UserError } from "../system/errors.js";
import type { Log } from "../system/log.js";

const ATTEMPTS = 3;

/** The names of the streams to read. */
export async function lookUp(
  url: string,
  connect: () => Promise<Cluster>,
  patterns: readonly string[],
  _start: Point,
  log: Log,
): Promise<string[]> {
  for (let attempt = 1; ; attempt++) {
    try {
      const streams = await readCatalogue(await connect());
      const filter = new ChannelFilter(patterns);
      const carrying = streams.filter(({ channels }) =>
        filter.select(channels.map((name) => ({ name }))).some(Boolean),
      );
      for (const hint of filter.hints()) log.warn(hint);
      return carrying.map(({ name }) => name);
    } catch (error) {
      if (attempt === ATTEMPTS) throw new UserError(`Cannot read the catalogue at ${url}: ${messageOf(error)}.`);
    }
  }
}
