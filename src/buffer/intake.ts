// Takes messages from the source into the log. No reader, and no disk, can slow it.
import { FormatError } from "../bsread/channel.js";
import { type Message, MessageParser } from "../bsread/message.js";
import type { Packed } from "../bsread/packed.js";
import type { Log } from "../system/log.js";
import type { Address } from "../transport/address.js";
import { type InputMode, type LinkEvent, OVERSIZED, StreamInput } from "../transport/input.js";
import type { BufferLog } from "./buffer-log.js";

const QUEUED_MESSAGES = 32;

export interface IntakeObserver {
  onConnection(connected: boolean): void;
  onMessage(message: Message): void;
}

/** Starts the intake, and returns the function that ends it. */
export function startIntake(
  source: Address,
  mode: InputMode,
  messages: BufferLog,
  observer: IntakeObserver,
  log: Log,
): () => void {
  const drop = (cause: string): void => {
    messages.noteMalformed();
    log.warnSometimes("malformed", `Dropped a malformed message: ${cause}.`);
  };
  const onLink = (event: LinkEvent): void => {
    observer.onConnection(event === "connected");
    if (event === "connected") log.info(`Connected to the source ${source.url}.`);
    else if (event === "disconnected")
      log.warnSometimes("source", `Lost the source ${source.url}. Waiting for it to return.`);
    else if (event === "mismatch")
      log.warnSometimes("mode", `${source.url} answers, but not as a source for --mode ${mode}.`);
    else drop(OVERSIZED);
  };
  const input = new StreamInput(source, { mode, queue: QUEUED_MESSAGES, onLink });
  const parser = new MessageParser();

  const take = (frames: Buffer[]): void => {
    let packed: Packed = [];
    try {
      packed = messages.pool.pack(frames);
      const message = parser.parse(packed);
      if (message) {
        messages.append(message);
        observer.onMessage(message);
        return;
      }
    } catch (error) {
      if (!(error instanceof FormatError)) throw error;
      drop(error.message);
    }
    messages.pool.recycle(packed);
  };
  const run = async (): Promise<void> => {
    while (!input.closed) {
      const frames = await input.receive();
      if (frames) take(frames);
    }
  };
  void run();
  return () => input.close();
}
