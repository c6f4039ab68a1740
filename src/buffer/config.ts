// --config: finds this host's buffer of a stream in a file of streams, and its flags.
import type { BufferFlags } from "../catalogue/buffer-flags.js";
import { buffersOf, type Host, hostKey, type PlannedBuffer, readStreamsFile } from "../catalogue/file/plan.js";
import { checkDisk, checkMemory, isThisHost, shareOfMemory } from "../catalogue/file/this-host.js";
import { usageError } from "../system/command.js";
import { plainly } from "../system/typed.js";
import { unmetNeeds } from "./flag-checks.js";
import type { BufferOptions } from "./options.js";

/** `at` is a host, a port, or both. */
function isAt({ address: { host, port } }: PlannedBuffer, at: string): boolean {
  const typed = plainly(at).replace(/^tcp:\/\//i, "");
  const [, typedHost, typedPort] = /^(.*?):?((?<=^|:)\d+)?$/.exec(typed) as RegExpExecArray;
  const names = (text: string): boolean => hostKey(text) === hostKey(host);
  return names(typed) || (Number(typedPort) === port && (typedHost === "" || names(typedHost)));
}

async function ownAmong(buffers: readonly PlannedBuffer[], at: string | undefined): Promise<PlannedBuffer> {
  const fits = await Promise.all(buffers.map((each) => (at ? isAt(each, at) : isThisHost(each.address.host))));
  const own = buffers.filter((_, index) => fits[index]);
  if (own.length === 1) return own[0];
  const [{ name, item }] = buffers;
  const places = buffers.map(({ address }) => address.url.slice("tcp://".length)).join(", ");
  const fitting = `${own.length > 0 ? "more than one" : "none"} of these is ${at ? `--at ${at}` : "on this host"}`;
  throw item.refusal(`${name} is at ${places}, and ${fitting}; say with --at which to run`);
}

/** `given` has the flags of the command line, which override those of the file. */
export async function configuredOptions(
  path: string,
  name: string,
  at: string | undefined,
  given: Partial<BufferFlags>,
): Promise<BufferOptions> {
  if (name.includes("://")) throw usageError("with --config, give the stream's name in place of its source");
  const file = await readStreamsFile(path);
  const buffer = await ownAmong(buffersOf(file, name), at);
  const { source, address, flags, settings } = buffer;
  const host = file.hosts.get(hostKey(address.host)) as Host;
  if (given.buffer_bytes === undefined) checkMemory(host);
  if (given.history === undefined && given.history_bytes === undefined) checkDisk(host, buffer);

  const options = { ...flags, ...given, stream: source, name };
  options.buffer_bytes ??= shareOfMemory(host);
  for (const [flag, others] of unmetNeeds(options)) {
    const setting = flag in given ? undefined : settings[flag];
    if (setting?.value !== undefined)
      throw setting.item.refusal(`${flag} needs ${others.join(" or ")}, which ${name} does not have`);
  }
  if (options.cluster && options.output_port === address.port)
    options.cluster_address ??= { url: address.url, tcp: address };
  return options;
}
