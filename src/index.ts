// The package's API. docs/developers/api.md has an example for each of its three parts.
export { createSender, type ReadOptions, readStream, type Sender, type SenderOptions } from "./api/pulses.js";
export { WriterClient, type WriterStatistics } from "./api/writer-client.js";
export type { ChannelValue, Pulse } from "./bsread/pulse.js";
