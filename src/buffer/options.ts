// The buffer's command line.
import { hostname } from "node:os";
import { type BufferFlags, bufferFlags } from "../catalogue/buffer-flags.js";
import { argument, optional, parseCommand, readValue, text, usageError } from "../system/command.js";
import { type Address, address, bindAddress } from "../transport/address.js";

export const bufferUsage = {
  name: "sf_bsread_buffer",
  summary: "Holds the recent messages of a bsread stream, for writers that start later.",
  example: "sf_bsread_buffer tcp://ioc:9999 -o 8082 -b 6000",
  arguments: { stream: argument(text, "the source, as tcp://host:port; with --config, the stream's name") },
  flags: {
    ...bufferFlags,
    config: optional("file", text, "take the source and the flags from this file of streams"),
    at: optional("host:port", text, "with --config: which of the stream's buffers to run (default: this host's)"),
  },
};

/** `name` is the stream's in the file of streams. */
export type BufferOptions = BufferFlags & { stream: Address; name?: string };

/** Where writers reach the buffer. If the output port is forwarded to another, the replay port is taken to be forwarded alike. */
export function reachOf(
  { bind, output_port, cluster_address }: BufferOptions,
  replayPort: number | null,
): { address: string; replay_port: number | null } {
  const ownHost = bind === "localhost" || (/[.:]/.test(bind) && !/^[0.:[\]]+$/.test(bind)) ? bind : hostname();
  const { url, tcp } = cluster_address ?? bindAddress(ownHost, output_port);
  return { address: url, replay_port: replayPort && replayPort + (tcp?.port ?? 0) - output_port };
}

export async function readBufferOptions(argv: readonly string[]): Promise<BufferOptions> {
  const typed = new Set<string>();
  const { stream, config, at, ...flags } = parseCommand(bufferUsage, argv, typed);
  if (config === undefined) {
    if (at !== undefined) throw usageError("--at needs --config");
    return { ...flags, stream: readValue("stream", address, stream) };
  }
  const given = Object.fromEntries(Object.entries(flags).filter(([name]) => typed.has(name)));
  return (await import("./config.js")).configuredOptions(config, stream, at, given);
}
