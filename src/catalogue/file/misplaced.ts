// Whether the buffer that answers at an address is the one that the file of streams has there.
import { within } from "../../system/signal.js";
import { type Address, address, resolveHost } from "../../transport/address.js";
import { areApart, sourceNames } from "../../transport/source-names.js";
import type { Answer } from "./ask.js";
import { hostKey, type PlannedBuffer } from "./plan.js";

const LOOKUP_MS = 500;

const spelling = ({ url, tcp }: Address): string => (tcp ? `${hostKey(tcp.host)}:${tcp.port}` : url);

function isSpelledAs(source: Address, url: string): boolean {
  const other = address.safeParse(url).data;
  return other !== undefined && spelling(other) === spelling(source);
}

/** What speaks against it, as a predicate. One that was started without the file has no name, and is known by its source. */
export async function misplacement({ name, source }: PlannedBuffer, answer: Answer): Promise<string | undefined> {
  if (answer.name !== null) return answer.name === name ? undefined : `runs as ${answer.name}, and not as ${name}`;
  // The file's localhost is the buffer's, which need not be ours.
  if (!answer.source || isSpelledAs(source, answer.source)) return undefined;
  const lookUp = source.tcp ? resolveHost(source.tcp.host).catch(() => undefined) : Promise.resolve(undefined);
  const ip = (await within(LOOKUP_MS, lookUp)) ? await lookUp : undefined;
  const apart = areApart(answer.source_names, sourceNames(source, ip));
  return apart ? `reads ${answer.source}, and not ${source.url}, the source of ${name}` : undefined;
}
