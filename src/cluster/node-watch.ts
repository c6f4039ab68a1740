// Leaves a node that is cut off from its peers. Such a node still answers pings, so the client would stay with it.
import type { NatsConnection } from "@nats-io/transport-node";

/** Requests that are under way are lost in a move, so most elections of a new leader are waited out first. */
const FAILING_MS = 6000;
const SHORTEST_STAY_MS = 1000;

export class NodeWatch {
  /** When the first of the requests began that have all failed since. */
  private failingSince: number | null = null;
  private movedAt = Number.NEGATIVE_INFINITY;

  constructor(private readonly connection: NatsConnection) {}

  /** Passes on the outcome of a request that needs the node's peers, and leaves the node if those keep failing. */
  async watch<T>(request: Promise<T>): Promise<T> {
    const began = performance.now();
    try {
      const answer = await request;
      this.failingSince = null;
      return answer;
    } catch (error) {
      this.failingSince ??= Math.max(began, this.movedAt);
      if (performance.now() - this.failingSince >= FAILING_MS) this.leave();
      throw error;
    }
  }

  /** Moves to the next node, if the server has peers. */
  leave(): void {
    if (!this.connection.info?.cluster || performance.now() - this.movedAt < SHORTEST_STAY_MS) return;
    this.failingSince = null;
    this.movedAt = performance.now();
    this.connection.reconnect().catch(() => {});
  }
}
