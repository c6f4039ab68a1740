// The buffer's PUB port: the live stream, whole, for each of any number of subscribers. A subscriber is only a cursor
// in the ring. One that falls behind skips to the newest message, and costs the others nothing.
import { createServer, type Server, type Socket } from "node:net";
import { hold, release } from "../../bsread/memory.js";
import { Signal, turnTaker } from "../../system/signal.js";
import type { Address } from "../../transport/address.js";
import { listen } from "../../transport/sockets.js";
import { onTheWire, Subscriber } from "../../transport/subscriber.js";
import type { Backlog } from "../backlog.js";
import type { Entry } from "../entry.js";

/** A message that is this much older than the newest is no longer live. */
const LIVE_MS = 1000;
/** The most memory that messages under way may hold beside the ring's, for all subscribers together. */
const MAX_HELD_BYTES = 32 * 2 ** 20;

/** A message as it goes on the wire. The first piece lies in a copy of its small frames. */
interface Encoded {
  entry: Entry;
  pieces: Buffer[];
}

export class PubOutput {
  /** The messages that slow subscribers have skipped, summed over them. */
  skipped = 0;
  private readonly server: Server = createServer((socket) => this.admit(socket));
  private readonly changed = new Signal();
  /** The next seq for each. */
  private readonly cursors = new Map<Subscriber, number>();
  /** Subscribers that keep up are sent the same message in turn, so it is encoded once. */
  private encoded: Encoded | null = null;
  private readonly underWay = new Map<Subscriber, Encoded>();

  constructor(
    private readonly address: Address,
    private readonly messages: Backlog,
    private readonly framesOf: (entry: Entry) => Buffer[],
  ) {}

  get subscribers(): number {
    return this.cursors.size;
  }

  async start(): Promise<void> {
    await listen(this.server, this.address, "PUB");
    void this.send();
    void this.wakeOnAppend();
  }

  close(): void {
    this.server.close();
    for (const subscriber of this.cursors.keys()) subscriber.close();
  }

  private admit(socket: Socket): void {
    const subscriber: Subscriber = new Subscriber(socket, () => this.cursors.set(subscriber, this.messages.end.seq));
    socket.on("close", () => this.cursors.delete(subscriber));
  }

  /** One loop serves all, and takes turns with the intake, which so has its time however many there are. */
  private async send(): Promise<void> {
    const takeTurn = turnTaker();
    while (this.server.listening) {
      this.limitMemory();
      let sent = false;
      for (const [subscriber, cursor] of this.cursors) {
        if (!subscriber.ready || cursor >= this.messages.end.seq) continue;
        this.sendNext(subscriber, cursor);
        sent = true;
        await takeTurn();
      }
      if (!sent) await this.changed.wait();
    }
  }

  private sendNext(subscriber: Subscriber, cursor: number): void {
    const [next, newest] = [this.messages.ring.from(cursor), this.messages.ring.newest] as [Entry, Entry];
    const entry = newest.arrival - next.arrival > LIVE_MS ? newest : next;
    this.skipped += entry.seq - cursor;
    this.cursors.set(subscriber, entry.seq + 1);
    if (this.encoded?.entry !== entry) this.encoded = { entry, pieces: onTheWire(this.framesOf(entry)) };
    hold(entry.packed);
    this.underWay.set(subscriber, this.encoded);
    subscriber.send(this.encoded.pieces, () => {
      this.underWay.delete(subscriber);
      release(entry.packed);
      this.changed.notify();
    });
  }

  /**
   * Hangs up on those with the oldest messages, as a message cannot be broken off in any other way. The newest that is
   * under way is let through, however large it is.
   */
  private limitMemory(): void {
    const newestFirst = [...this.underWay].sort(([, a], [, b]) => b.entry.seq - a.entry.seq);
    const blocks = new Set<ArrayBufferLike>();
    let bytes = 0;
    for (const [subscriber, { entry, pieces }] of newestFirst) {
      const evicted = entry.seq < this.messages.oldestInRing;
      // A piece keeps the whole block in which it lies from being reused.
      for (const { buffer } of evicted ? [pieces[0], ...entry.packed] : [pieces[0]]) {
        if (!blocks.has(buffer)) bytes += buffer.byteLength;
        blocks.add(buffer);
      }
      if (bytes > MAX_HELD_BYTES && entry !== newestFirst[0][1].entry) subscriber.close();
    }
  }

  private async wakeOnAppend(): Promise<void> {
    for (; this.server.listening; this.changed.notify()) await this.messages.appended.wait();
  }
}
