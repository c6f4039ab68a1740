// Errors that are the user's to mend. They are shown as one line, without a stack trace.

export class UserError extends Error {
  constructor(
    message: string,
    readonly exitCode = 1,
  ) {
    super(message);
  }
}

export const messageOf = (error: unknown): string => (error instanceof Error ? error.message : String(error));
export const codeOf = (error: unknown): string | undefined => (error as NodeJS.ErrnoException | null)?.code;

/** Text from users and senders, made harmless for a terminal and kept on one line. */
export function printable(text: string): string {
  return text.replace(
    /[\p{Cc}\u2028\u2029\u202a-\u202e\u2066-\u2069]/gu,
    (character) => `\\u${character.charCodeAt(0).toString(16).padStart(4, "0")}`,
  );
}

export function bindError(what: string, port: number, error: unknown): UserError {
  const cause = codeOf(error) === "EADDRINUSE" ? "it is already in use" : messageOf(error);
  return new UserError(`cannot bind the ${what} port ${port}: ${cause}`);
}
