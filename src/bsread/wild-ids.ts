// Holds back a message whose pulse id jumps far, until the next one shows whether the stream went with it.
import { isNear, isUsableId } from "./step.js";

export class WildIdFilter<M extends { pulseId: number }> {
  private held: M | null = null;

  /** `reference` is where the stream is expected to be. Without one, the first id is believed. */
  constructor(private reference: number | null) {}

  /** The messages that can now be believed, in order, and how many were found wild. */
  offer(message: M): { trusted: M[]; wild: number } {
    const { pulseId } = message;
    if (!isUsableId(pulseId)) return { trusted: [], wild: 1 };
    const held = this.held;
    this.held = null;
    const usual = this.reference === null || isNear(pulseId, this.reference);
    const confirms = !usual && held !== null && isNear(pulseId, held.pulseId);
    if (!usual && !confirms) {
      this.held = message;
      return { trusted: [], wild: held ? 1 : 0 };
    }
    this.reference = pulseId;
    return confirms ? { trusted: [held, message], wild: 0 } : { trusted: [message], wild: held ? 1 : 0 };
  }

  /** Gives up on a message that was never confirmed. Returns how many there were. */
  drain(): number {
    const wild = this.held ? 1 : 0;
    this.held = null;
    return wild;
  }
}
