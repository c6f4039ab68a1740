// The feed for a stream that is given by the addresses of its buffers, as in tcp://a:8082+b:8082.
import { parseAddress } from "../transport/address.js";
import { BufferClock } from "./buffer-clock.js";
import { ReplayFeed, type ReplaySetup } from "./replay.js";
import { UnionFeed } from "./union/feed.js";

export type Twin = Pick<ReplaySetup, "place" | "memory" | "warn"> & { url: string };

export class TwinsFeed extends UnionFeed {
  constructor(twins: readonly Twin[], mostWaitMs?: number) {
    super(mostWaitMs);
    for (const { url, warn, ...setup } of twins) {
      const copy = parseAddress(url);
      const named = (text: string): void => warn(`${url}: ${text}`);
      this.add({ feed: new ReplayFeed({ ...setup, clock: new BufferClock(), warn: named, copy }), author: url });
    }
  }
}
