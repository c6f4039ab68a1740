// Buffers as the copies of a union, and the feed for a stream that is given by theirs, as in tcp://a:8082+b:8082.
import { parseAddress } from "../transport/address.js";
import { BufferClock } from "./buffer-clock.js";
import { ReplayFeed, type ReplaySetup } from "./replay.js";
import type { CopySetup } from "./union/copy.js";
import { UnionFeed } from "./union/feed.js";

export interface Twin extends Pick<ReplaySetup, "memory" | "warn" | "mode"> {
  url: string;
  replayPort: number;
  /** As the buffer itself has it, where that is not the port in `url`. */
  outputPort?: number;
}

export function copyOfTwin({ url, replayPort: port, outputPort, memory, mode, warn }: Twin): CopySetup {
  const copy = parseAddress(url);
  const place = { host: copy.tcp?.host ?? "", port, outputPort: outputPort ?? copy.tcp?.port ?? 0 };
  const named = (text: string): void => warn(`${url}: ${text}`);
  return { feed: new ReplayFeed({ place, memory, mode, clock: new BufferClock(), warn: named, copy }), author: url };
}

export function feedOfTwins(twins: readonly Twin[], mostWaitMs?: number): UnionFeed {
  const feed = new UnionFeed(mostWaitMs);
  for (const twin of twins) feed.add(copyOfTwin(twin));
  return feed;
}
