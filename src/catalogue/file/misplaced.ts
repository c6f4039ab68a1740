// Whether the buffer that answers at an address is the one that the file of streams has there.
import { type Address, address } from "../../transport/address.js";
import { lookUpSourceNames, sourceNames } from "../../transport/source-names.js";
import type { Answer } from "./ask.js";
import { hostKey, type PlannedBuffer } from "./plan.js";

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
  // A name that we cannot resolve is compared as it is spelled.
  const planned = [...sourceNames(source), ...(await lookUpSourceNames(source))()];
  const apart = !planned.some((each) => answer.source_names.includes(each));
  return apart ? `reads ${answer.source}, and not ${source.url}, the source of ${name}` : undefined;
}
