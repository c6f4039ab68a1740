// Errors that are the user's to mend. They are shown as one line, without a stack trace.
import { constants } from "node:os";

export class UserError extends Error {
  constructor(
    message: string,
    readonly exitCode = 1,
  ) {
    super(message);
  }
}

/** Linux's errors of disks and network file systems for which Node has no name. */
const UNNAMED_ERRORS: Record<string, [code: string, text: string]> = {
  35: ["EDEADLK", "resource deadlock avoided"],
  37: ["ENOLCK", "no locks available"],
  52: ["EBADE", "invalid exchange"],
  67: ["ENOLINK", "link has been severed"],
  70: ["ECOMM", "communication error on send"],
  74: ["EBADMSG", "bad message"],
  116: ["ESTALE", "stale file handle"],
  117: ["EUCLEAN", "structure needs cleaning"],
  122: ["EDQUOT", "disk quota exceeded"],
  123: ["ENOMEDIUM", "no medium found"],
  126: ["ENOKEY", "required key not available"],
  127: ["EKEYEXPIRED", "key has expired"],
  128: ["EKEYREVOKED", "key has been revoked"],
  129: ["EKEYREJECTED", "key was rejected by service"],
};

/** Node says "Unknown system error -122" in place of both the code and the text. */
function withErrorNames(message: string): string {
  return message.replace(
    /(?:(?:Unknown system error -\d+|UNKNOWN): )?Unknown system error -(\d+)/g,
    (_, number: string) => {
      const code = Object.entries(constants.errno).find(([, known]) => known === Number(number))?.[0];
      return UNNAMED_ERRORS[number]?.join(": ") ?? `${code ?? "UNKNOWN"}: system error ${number}`;
    },
  );
}

/** Every error that is shown or logged gets its text here. */
export const messageOf = (error: unknown): string =>
  withErrorNames(error instanceof Error ? error.message : String(error));
export const codeOf = (error: unknown): string | undefined => (error as NodeJS.ErrnoException | null)?.code;

export function bindError(what: string, port: number, error: unknown): UserError {
  const cause = codeOf(error) === "EADDRINUSE" ? "it is already in use" : messageOf(error);
  return new UserError(`cannot bind the ${what} port ${port}: ${cause}`);
}
