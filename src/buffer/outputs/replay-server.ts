// The buffer's replay port: lets writers in, answers their requests, and drops those that have gone.
import { setTimeout as sleep } from "node:timers/promises";
import { Router } from "zeromq";
import { messageOf } from "../../system/errors.js";
import type { Log } from "../../system/log.js";
import { turnTaker } from "../../system/signal.js";
import type { Address } from "../../transport/address.js";
import type { Description } from "../../transport/description.js";
import type { InputMode } from "../../transport/receiver.js";
import {
  MAX_CLIENTS,
  MAX_REQUEST_BYTES,
  PING_MS,
  parseRequest,
  REPLAY_VERSIONS,
  type ReplayAnswer,
  type ReplayRequest,
  SILENCE_MS,
  type Task,
} from "../../transport/replay-protocol.js";
import { bind, receive, socketOptions, trySend } from "../../transport/sockets.js";
import type { Backlog } from "../backlog.js";
import type { Readers } from "../status/readers.js";
import { MAX_QUEUED, ReplayReader } from "./replay-reader.js";

/** Waking the threads between here and the disk costs as much as a camera frame's copies, so messages go in bursts. */
const GATHER_MS = 100;
/** Larger bursts save a little more, but keep two cores busy for so long that the writers' REST answers late. */
const GATHER_BYTES = 6 * 2 ** 20;
/** A writer that was sent digests needs this long to see that no twin has those messages, and to ask for them. */
const TWINS_MS = 700;

const taskOf = ({ file, range, recording }: Task): Task => ({ file, range, recording });

export class ReplayServer {
  /** How often a writer wanted messages that were no longer held. */
  overruns = 0;
  /** Until it is set, the buffer is still starting. */
  describe?: (channelsHash?: string) => Description;
  private readonly socket: Router;
  private readonly clients = new Map<string, ReplayReader>();

  constructor(
    private readonly address: Address,
    /** What each writer is told of the buffer. */
    private readonly about: { output_port: number; mode: InputMode; sourceNames(): string[] },
    private readonly messages: Backlog,
    private readonly readers: Readers,
    /** When, on the steady clock, the source link was last known to hold nothing back. */
    private readonly drainedAt: () => number,
    private readonly log: Log,
  ) {
    this.socket = new Router({
      ...socketOptions(address),
      mandatory: true,
      sendTimeout: 0,
      // Credit bounds the data. This bounds the answers to a client that asks and never reads.
      sendHighWaterMark: MAX_QUEUED,
      maxMessageSize: MAX_REQUEST_BYTES,
      // ZeroMQ frees what is queued for a frozen writer only when their connection closes. This closes it.
      heartbeatInterval: PING_MS,
      heartbeatTimeout: 2 * SILENCE_MS,
    });
  }

  async start(): Promise<void> {
    await bind(this.socket, this.address, "replay");
    // After a stall of this process, the pings that have queued up meanwhile are read first.
    setInterval(() => setTimeout(() => this.dropSilent(), PING_MS / 4), PING_MS).unref();
    void this.listen();
    void this.wakeOnAppend();
  }

  /** Resolves once the writers have been sent all that the buffer holds, and a twin's have had time to ask for more. */
  async finish(): Promise<void> {
    const { messages } = this;
    const readers = (): ReplayReader[] => [...this.clients.values()].filter(({ seeking, gone }) => seeking && !gone);
    if (readers().length === 0) return;
    const lingerMs = readers().some(({ digests }) => digests) ? TWINS_MS : GATHER_MS;
    for (let doneMs = 0; doneMs < lingerMs; ) {
      const done = readers().every(({ cursor }) => (cursor ?? 0) >= messages.end.seq);
      doneMs = done ? doneMs + GATHER_MS : 0;
      await sleep(GATHER_MS);
    }
  }

  close(): void {
    this.socket.close();
  }

  private async wakeOnAppend(): Promise<void> {
    while (!this.socket.closed) {
      await this.messages.appended.wait();
      // The wait ends early when an eighth of the ring is new, so that it never costs a writer a message.
      const { messages } = this;
      const since = messages.end.seq;
      const enough = (): boolean => {
        const count = messages.end.seq - since + 1;
        const { length, bytes } = messages.ring;
        return 8 * count > length || (count * bytes) / length > GATHER_BYTES;
      };
      await messages.appended.until(enough, GATHER_MS);
      for (const client of this.clients.values()) client.changed.notify();
    }
  }

  private async listen(): Promise<void> {
    const takeTurn = turnTaker();
    for (let frames = await receive(this.socket); frames; frames = await receive(this.socket)) {
      const [id, ...rest] = frames;
      const answer = this.handle(id, parseRequest(rest));
      if (answer?.type === "clock") await this.clients.get(id.toString("hex"))?.tellClock();
      if (answer) await trySend(this.socket, [id, JSON.stringify(answer)]);
      await takeTurn();
    }
  }

  private handle(id: Buffer, request: ReplayRequest | null): ReplayAnswer | Description | null {
    const refuse = (code: Extract<ReplayAnswer, { type: "refused" }>["code"]): ReplayAnswer => ({
      type: "refused",
      code,
      output_port: this.about.output_port,
    });
    const key = id.toString("hex");
    const client = this.clients.get(key);
    if (!request) return refuse("bad");
    if (request.type === "hello") {
      if (request.version !== REPLAY_VERSIONS.first) return refuse("version");
      if (client) return refuse("bad");
      if (this.clients.size >= MAX_CLIENTS) {
        this.log.warnSometimes("replay full", `Refused a writer: there are ${MAX_CLIENTS} already.`);
        return refuse("full");
      }
      const version = Math.max(REPLAY_VERSIONS.first, Math.min(request.newest ?? 0, REPLAY_VERSIONS.newest));
      const send = (frames: (Buffer | string)[]): Promise<boolean> => trySend(this.socket, [id, ...frames]);
      const reader = new ReplayReader(request.name, version, this.messages, send, () => this.overruns++);
      this.clients.set(key, reader);
      this.readers.join(reader);
      const { output_port, mode } = this.about;
      const source_names = this.about.sourceNames();
      return { type: "welcome", version, output_port, ...(version > 2 && { mode, source_names }) };
    }
    if (!client && request.type === "task" && request.recording) {
      this.readers.hear(taskOf(request));
      return null;
    }
    // A writer that can no longer be sent to may have said goodbye first.
    if (!client || (client.gone && request.type !== "bye" && request.type !== "task")) return refuse("unknown");
    client.heardAt = performance.now();
    client.changed.notify();
    switch (request.type) {
      case "ping":
        return { type: "pong" };
      case "describe":
        return this.describe?.(request.channels_hash) ?? refuse("bad");
      case "clock":
        if (request.drain) client.drained = this.messages.clock.timeAt(this.drainedAt());
        return { type: "clock", id: request.id, time: client.await(request.age_ms) };
      case "credit":
        client.grant(request.bytes, request.received);
        return null;
      case "choice":
        client.choose(request.wanted);
        return null;
      case "origin":
        client.countFrom(request.pulse_id);
        return null;
      case "abridge":
        client.digests = "all";
        return null;
      case "task":
        client.task = taskOf(request);
        return null;
      case "seek":
        if (client.seeking) return refuse("bad");
        this.readers.seek(client, "seq" in request.from);
        client
          .serve(request)
          .catch((error: unknown) => {
            this.log.warnSometimes("replay failed", `Cannot serve ${client.name}: ${messageOf(error)}`);
          })
          .then(() => client.leave());
        return null;
      case "bye":
        this.drop(key, "bye");
        return null;
    }
  }

  private dropSilent(): void {
    for (const [key, client] of this.clients) {
      if (performance.now() - client.heardAt < SILENCE_MS) continue;
      if (client.seeking)
        this.log.warnSometimes("replay silent", `Dropped ${client.name}, which has fallen silent. It can resume.`);
      this.drop(key, "silence");
    }
  }

  private drop(key: string, how: "bye" | "silence"): void {
    const client = this.clients.get(key);
    if (!client) return;
    client.leave();
    this.clients.delete(key);
    // Version 1 tells no task, and version 2 no recording. Otherwise only a reader with a file, or a sudden end, is news.
    const { seeking, version, task } = client;
    const records =
      version === 1 || (task !== undefined && (version === 2 || how === "silence" || Boolean(task.recording)));
    this.readers.leave(client, how, seeking && records);
  }
}
