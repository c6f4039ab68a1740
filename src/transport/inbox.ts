// A receiver for those who take events at their own pace. While too many wait, the source is not read.
import { type MessageMemory, release } from "../bsread/memory.js";
import { packedBytes } from "../bsread/packed.js";
import { Signal, turnTaker } from "../system/signal.js";
import type { Address } from "./address.js";
import { type InputMode, type Received, Receiver } from "./receiver.js";

const WAITING_BYTES = 8 * 2 ** 20;

/** `at` is when it happened, in milliseconds since the epoch. */
export type Waiting = Received & { at: number };

const weight = (event: Received): number => 4096 + (event.type === "message" ? packedBytes(event.packed) : 0);

export class Inbox {
  readonly receiver: Receiver;
  /** Notified at each event, and at the close. */
  readonly changed = new Signal();
  closed = false;
  private readonly events: Waiting[] = [];
  private readonly takeTurn = turnTaker();
  private bytes = 0;

  /** `notice` hears of each event as it happens. */
  constructor(address: Address, mode: InputMode, memory: MessageMemory, notice?: (event: Received) => void) {
    this.receiver = new Receiver(address, mode, memory, (event) => {
      notice?.(event);
      if (event.type === "mismatch") return;
      this.events.push({ ...event, at: Date.now() });
      this.weigh(weight(event));
      this.changed.notify();
    });
  }

  /** Null once it is closed, or if nothing has come within the timeout. The caller releases each message. */
  async next(timeoutMs?: number): Promise<Waiting | null> {
    await this.takeTurn();
    if (this.events.length === 0 && !this.closed) await this.changed.wait(timeoutMs);
    const event = this.events.shift();
    if (event) this.weigh(-weight(event));
    return event ?? null;
  }

  close(): void {
    this.closed = true;
    this.receiver.close();
    for (const event of this.events.splice(0)) if (event.type === "message") release(event.packed);
    this.changed.notify();
  }

  private weigh(bytes: number): void {
    this.bytes += bytes;
    this.receiver.paused = this.bytes > WAITING_BYTES;
  }
}
