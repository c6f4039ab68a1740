// Takes messages from the source into the backlog. No reader, and no disk, can slow it.
import { FormatError } from "../bsread/channel.js";
import { MessageMemory } from "../bsread/memory.js";
import { type Message, MessageParser } from "../bsread/message.js";
import type { Packed } from "../bsread/packed.js";
import type { Log } from "../system/log.js";
import type { Address } from "../transport/address.js";
import { type InputMode, Receiver } from "../transport/receiver.js";
import type { Backlog } from "./backlog.js";

interface IntakeObserver {
  onConnection(connected: boolean): void;
  onMessage(message: Message, seq: number): void;
}

export function startIntake(
  source: Address,
  mode: InputMode,
  messages: Backlog,
  log: Log,
  observer: IntakeObserver,
): Receiver {
  const memory = new MessageMemory();
  const parser = new MessageParser();

  const drop = (cause: string): void => {
    messages.noteMalformed();
    log.warnSometimes("malformed", `Dropped a malformed message: ${cause}.`);
  };
  const noteLink = (connected: boolean): void => {
    messages.chronicle.noteLink(connected, messages.end.seq, messages.now());
    observer.onConnection(connected);
  };
  const take = (packed: Packed): void => {
    let message: Message | null = null;
    try {
      message = parser.parse(packed);
    } catch (error) {
      if (!(error instanceof FormatError)) throw error;
      drop(error.message);
    }
    if (message) {
      messages.append(message);
      observer.onMessage(message, messages.end.seq - 1);
    } else {
      memory.refuse(packed);
    }
  };

  noteLink(false);
  return new Receiver(source, mode, memory, (event) => {
    if (event.type === "message") take(event.packed);
    else if (event.type === "skipped") drop(event.cause);
    else if (event.type === "mismatch") {
      log.warnSometimes("mode", `${source.url} answers, but not as a source for --mode ${mode}: ${event.cause}.`);
    } else if (event.type === "connected") {
      noteLink(true);
      log.info(`Connected to the source ${source.url}.`);
    } else {
      noteLink(false);
      const place = messages.ring.newest ? ` after pulse ${messages.ring.newest.pulseId}` : "";
      log.warn(`Lost the source ${source.url}${place}: ${event.cause}. Waiting for it to return.`);
    }
  });
}
