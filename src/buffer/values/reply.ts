// The HTTP reply to a question for values. A short answer is sent whole, so that its status and its headers can tell how
// it turned out. A long one is streamed, as fast as its reader takes it.
import { once } from "node:events";
import type { ServerResponse } from "node:http";
import { formatBytes } from "../../system/format.js";
import { printable } from "../../system/printable.js";
import { within } from "../../system/signal.js";

const WHOLE_BYTES = 2 ** 20;
const PIECE_BYTES = 2 ** 16;
const MAX_BYTES = 2 ** 30;
const PATIENCE_MS = 60_000;

/** Why a question is not answered, or not to its end. */
export class Refusal extends Error {
  constructor(
    readonly status: number,
    cause: string,
  ) {
    super(cause);
  }
}

export class Reply {
  /** Whether the reader has gone. */
  gone = false;
  private text = "";
  private sentBytes = 0;
  private readonly closed = new AbortController();

  constructor(private readonly response: ServerResponse) {
    response.once("close", () => {
      this.gone = true;
      this.closed.abort();
    });
  }

  add(text: string): void {
    this.text += text;
  }

  /** Sends what has gathered, if that is enough. It resolves when the reader can take more. */
  async flow(): Promise<void> {
    const { response, text } = this;
    if (text.length < (response.headersSent ? PIECE_BYTES : WHOLE_BYTES)) return;
    const bytes = Buffer.from(text);
    this.text = "";
    this.sentBytes += bytes.length;
    if (this.sentBytes > MAX_BYTES)
      throw new Refusal(413, `The answer is larger than ${formatBytes(MAX_BYTES)}. Ask for less, or for bins.`);
    if (response.write(bytes)) return;
    const drained = once(response, "drain", { signal: this.closed.signal }).catch(() => {});
    if (await within(PATIENCE_MS, drained)) return;
    this.gone = true;
    response.destroy();
  }

  end(complete: boolean): void {
    if (!this.response.headersSent) this.response.setHeader("x-complete", String(complete));
    this.response.end(this.text);
  }

  /** An answer that has begun is broken off without its last chunk, which every HTTP client takes for an error. */
  fail({ status, message }: Refusal): void {
    const { response } = this;
    if (this.gone) return;
    const error = `${printable(JSON.stringify({ state: "error", status: message }))}\n`;
    if (!response.headersSent) {
      const headers = {
        "content-type": "application/json; charset=utf-8",
        ...(status === 429 && { "retry-after": "1" }),
      };
      response.writeHead(status, headers).end(error);
      return;
    }
    response.setTimeout(PATIENCE_MS, () => response.destroy());
    response.write(`${this.text}\n${error}`, () => response.destroy());
  }
}
