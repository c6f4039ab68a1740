// Keeps a connection alive while we do not read from it, and notices a dead host where the kernel cannot.
//
// A peer with heartbeats hangs up when its ping gets no answer. While we are paused we do not see its pings, so we
// answer unasked. Other peers are sent nothing: if one has closed, a single byte makes its kernel drop what is queued.
//
// The kernel's keep-alive finds a dead host in 20 s, but it rests while bytes of ours are unacknowledged. So where we
// send pings or answers, silence has a deadline of its own.
import type { Session } from "./zmtp/session.js";

const TICK_MS = 100;
const PING_AFTER_MS = 10_000;
const DEAD_AFTER_MS = 20_000;

export class Liveness {
  paused = false;
  /** Counted in ticks and not by the clock, so that a stall of this process is not held against the peer. */
  private silentMs = 0;
  private readonly timer = setInterval(() => this.tick(), TICK_MS).unref();

  constructor(
    private readonly session: Session,
    private readonly onDead: () => void,
  ) {}

  heard(): void {
    this.silentMs = 0;
  }

  stop(): void {
    clearInterval(this.timer);
  }

  private tick(): void {
    const { session, paused } = this;
    if (paused && session.peerPings) session.pong();
    const watched = !paused && (session.peerPings || session.awaitsPong);
    this.silentMs = watched ? this.silentMs + TICK_MS : 0;
    if (this.silentMs >= DEAD_AFTER_MS) this.onDead();
    else if (this.silentMs >= PING_AFTER_MS) session.ping();
  }
}
