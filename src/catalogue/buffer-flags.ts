// The buffer's flags. They stand on its command line, or in a file of streams, which other programs read too.
import { totalmem } from "node:os";
import { choice, flag, logLevel, optional, text, toggle, type Values } from "../system/command.js";
import { accessFlags } from "../system/guards.js";
import { port, positiveDuration, size, wholeNumber } from "../system/units.js";
import { address, clusterAddress } from "../transport/address.js";
import { INPUT_MODES } from "../transport/receiver.js";

const namedCluster = clusterAddress
  .refine(({ name }) => name, "name the stream, as in nats://host:4222/bpm")
  .transform(({ servers, name }) => ({ servers, name: name as string }));

export const bufferFlags = {
  output_port: { ...flag("port", port, "8082", "the port for PUSH clients and writers"), short: "o" },
  buffer_length: { ...flag("n", wholeNumber(1), "100", "the most messages to hold"), short: "b" },
  buffer_bytes: optional(
    "size",
    size,
    "the most bytes to hold, such as 4G (default: a quarter of the memory it may use)",
  ),
  mode: choice(INPUT_MODES, "pull", "pull for a PUSH source, sub for a PUB source"),
  bind: flag("interface", text, "*", "the address or interface for the output, replay and PUB ports"),
  replay_port: optional("port", port, "the port for writers (default: the output port + 1000)"),
  no_replay: toggle("serve the PUSH port only"),
  pub_port: optional("port", port, "also publish the live messages here, whole to each subscriber"),
  restamp: toggle("on the PUSH and PUB ports, put the arrival time in each main header"),
  analyzer: toggle("log a summary of the stream's irregularities"),
  history: optional("folder", text, "also keep messages on disk, in this folder"),
  history_bytes: optional("size", size, "the most bytes to keep there, such as 500G"),
  history_age: optional("time", positiveDuration, "the longest to keep them there, such as 12h"),
  cluster: optional(
    "nats://host/NAME",
    namedCluster,
    "announce the stream in this cluster's catalogue, under this name",
  ),
  cluster_bytes: optional("size", size, "also publish it to the cluster's log, which keeps this many bytes"),
  cluster_age: optional("time", positiveDuration, "also publish it to the cluster's log, which keeps it this long"),
  cluster_replicas: optional(
    "n",
    wholeNumber(1, 5),
    "the copies that the cluster keeps (default: 3, or one for each node)",
  ),
  cluster_address: optional("host:port", address, "where writers reach the output port (default: this host's name)"),
  rest_port: optional("port", port, "serve the status page, statistics and metrics here"),
  ...accessFlags,
  log_level: logLevel,
};

export type BufferFlags = Values<typeof bufferFlags>;

/** A quarter of the host's memory, or of the control group's limit where that is lower. */
export const defaultBufferBytes = (): number =>
  Math.floor(Math.min(totalmem(), process.constrainedMemory() || Number.POSITIVE_INFINITY) / 4);
