// Reads and sends bsread streams, for programs.
import { FormatError } from "../bsread/channel.js";
import { MessageMemory, release } from "../bsread/memory.js";
import { MessageParser } from "../bsread/message.js";
import type { Packed } from "../bsread/packed.js";
import { decodePulse, encodePulse, type Pulse } from "../bsread/pulse.js";
import { printable } from "../system/printable.js";
import { bindAddress, parseAddress } from "../transport/address.js";
import { Inbox } from "../transport/inbox.js";
import { FrameSender } from "../transport/sender.js";

export interface ReadOptions {
  /** "pull", the default, reads a PUSH source or a buffer. "sub" reads a PUB source. */
  mode?: "pull" | "sub";
  /** Ends the reading. */
  signal?: AbortSignal;
  /** Is told of each message that is skipped. The default emits a process warning. */
  onMalformed?: (cause: string) => void;
}

/** The pulses of a stream, until the loop is left. It waits for the source, and goes on after its restart. */
export async function* readStream(address: string, options: ReadOptions = {}): AsyncGenerator<Pulse, void> {
  const { mode = "pull", signal } = options;
  const malformed =
    options.onMalformed ?? ((cause) => process.emitWarning(`Skipped a malformed bsread message: ${printable(cause)}`));
  const inbox = new Inbox(parseAddress(address), mode, new MessageMemory());
  const close = (): void => inbox.close();
  const parser = new MessageParser();
  const decode = (packed: Packed): Pulse | null => {
    try {
      const message = parser.parse(packed);
      return message && decodePulse(message);
    } catch (error) {
      if (!(error instanceof FormatError)) throw error;
      malformed(error.message);
      return null;
    } finally {
      release(packed);
    }
  };
  signal?.addEventListener("abort", close);
  try {
    while (!signal?.aborted) {
      const event = await inbox.next();
      if (event?.type === "skipped") malformed(event.cause);
      const pulse = event?.type === "message" && decode(event.packed);
      if (pulse) yield pulse;
    }
  } finally {
    signal?.removeEventListener("abort", close);
    close();
  }
}

export interface SenderOptions {
  port: number;
  /** The address or interface to bind. The default is all. */
  host?: string;
  /** "push", the default, waits for a client. "pub" drops what nobody takes. */
  mode?: "push" | "pub";
  compression?: "none" | "lz4" | "bitshuffle_lz4";
}

export interface Sender {
  send(pulse: Pulse): Promise<void>;
  close(): void;
}

export async function createSender({ port, host = "*", mode = "push", compression }: SenderOptions): Promise<Sender> {
  const sender = await FrameSender.bind(bindAddress(host, port), mode);
  return { send: async (pulse) => sender.send(encodePulse(pulse, { compression })), close: () => sender.close() };
}
