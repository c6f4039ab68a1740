// One connection to a replay port, from its hello to its end.
import { hostname } from "node:os";
import { MAX_MESSAGE_BYTES } from "../bsread/limits.js";
import { type MessageMemory, release } from "../bsread/memory.js";
import { type Packed, unpack } from "../bsread/packed.js";
import { Signal } from "../system/signal.js";
import { resolveHost, tcpAddress } from "./address.js";
import { Connection } from "./connection.js";
import { parseAnswer, REPLAY_VERSIONS, type ReplayRequest, SILENCE_MS } from "./replay-protocol.js";

/** `closed`: nothing listens. `foreign`: no answer, or not from this stream's buffer. `full`: it has no room now. */
export type NoLink = "closed" | "foreign" | "full";

/** A buffer's replay port, and the output port by which it is known to be the right buffer. */
export interface ReplayPlace {
  host: string;
  port: number;
  outputPort: number;
}

const POLL_MS = 100;
/** How many polls to wait for a port that may be blocked, for a ZeroMQ handshake, and for a busy buffer's welcome. */
const POLLS = { connect: 4, handshake: 15, welcome: 50 };

export class ReplayLink {
  version = REPLAY_VERSIONS.first;
  /** The buffer's `--mode` and the names of its source, from version 3 on. */
  mode?: string;
  sourceNames?: string[];
  private readonly connection: Connection;
  /** Credit bounds what can wait here. */
  private readonly waiting: Packed[] = [];
  private readonly changed = new Signal();
  private ended = false;
  private refused = false;
  private lingers = false;

  private constructor(ip: string, port: number, memory: MessageMemory) {
    const end = (): void => {
      this.ended = true;
      this.changed.notify();
    };
    this.connection = new Connection(tcpAddress(ip, port), {
      kind: "DEALER",
      memory,
      maxBytes: 2 * MAX_MESSAGE_BYTES,
      onOpen: () => {
        const name = `${hostname().slice(0, 100)}:${process.pid}`;
        this.send({ type: "hello", version: REPLAY_VERSIONS.first, newest: REPLAY_VERSIONS.newest, name });
      },
      onMessage: (message) => {
        if (typeof message === "string") return end();
        if (this.ended) release(message);
        else this.waiting.push(message);
        this.changed.notify();
      },
      onEnd: ({ kind }) => {
        this.refused = kind === "refused";
        end();
      },
    });
  }

  static async connect({ host, port, outputPort }: ReplayPlace, memory: MessageMemory): Promise<ReplayLink | NoLink> {
    // A slow name server is not held against the buffer.
    const ip = await resolveHost(host).catch(() => null);
    if (ip === null) return "closed";
    const link = new ReplayLink(ip, port, memory);
    const { connection } = link;
    const packed = await link.poll(
      () => POLLS[connection.session.open ? "welcome" : connection.accepted ? "handshake" : "connect"],
    );
    const answer = packed && parseAnswer(unpack(packed));
    release(packed ?? []);
    const ours = answer && "output_port" in answer && answer.output_port === outputPort;
    if (ours && answer.type === "welcome" && answer.version <= REPLAY_VERSIONS.newest) {
      link.version = answer.version;
      link.mode = answer.mode;
      link.sourceNames = answer.source_names;
      return link;
    }
    link.close();
    if (ours && answer.type === "refused" && answer.code === "full") return "full";
    return link.refused ? "closed" : "foreign";
  }

  send(request: ReplayRequest): void {
    if (this.connection.session.open && (!this.ended || this.lingers))
      this.connection.session.send(JSON.stringify(request));
  }

  /** The next message, which the caller releases. Null once the connection is cut or has fallen silent. */
  receive(): Promise<Packed | null> {
    return this.poll(() => SILENCE_MS / POLL_MS);
  }

  /** If it `lingers`, only the reading ends, and `send` works until the next call. */
  close(lingers = false): void {
    if (!this.ended) this.send({ type: "bye" });
    this.ended = true;
    this.lingers = lingers;
    if (!lingers) this.connection.close();
    for (const packed of this.waiting.splice(0)) release(packed);
    this.changed.notify();
  }

  /** Silence is counted in polls and not by the clock, so that a stall of this process is not held against the peer. */
  private async poll(limit: () => number): Promise<Packed | null> {
    for (let polls = 0; polls < limit() && this.waiting.length === 0 && !this.ended; polls++) {
      await this.changed.wait(POLL_MS);
    }
    return this.waiting.shift() ?? null;
  }
}
