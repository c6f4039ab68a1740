// Drives a writer over REST, for programs.
import { setTimeout as sleep } from "node:timers/promises";
import { exactJson } from "../system/json.js";

type Mandatory = "general/created" | "general/user" | "general/process" | "general/instrument";

/** The keys that every release has. The writer's /openapi.json lists the others. */
export interface WriterStatistics {
  start_pulse_id: number | null;
  stop_pulse_id: number | null;
  last_pulse_id: number;
  messages_written: number;
  [key: string]: unknown;
}

interface Reply {
  state?: string;
  status: string;
  statistics: WriterStatistics;
}

const RETRY_MS = 50;

function routeOf(point: number | Date | string): string {
  const text = point instanceof Date ? point.toISOString() : String(point);
  return typeof point === "number" || /^\d+$/.test(text) ? `pulse_id/${text}` : `time/${encodeURIComponent(text)}`;
}

/** Each method rejects with the writer's own words if it refuses the call. */
export class WriterClient {
  readonly #base: string;
  readonly #headers: Record<string, string>;
  readonly #timeoutMs: number;

  /** A call keeps trying to connect for `timeoutMs` (default 5000), so it may follow the writer's spawn at once. */
  constructor(address: string, options: { token?: string; timeoutMs?: number } = {}) {
    this.#base = new URL(address.includes("://") ? address : `http://${address}`).href.replace(/\/+$/, "");
    this.#headers = options.token ? { authorization: `Bearer ${options.token}` } : {};
    this.#timeoutMs = options.timeoutMs ?? 5000;
  }

  async status(): Promise<"waiting" | "writing" | "error"> {
    return (await this.#call("GET", "status")).status as "waiting" | "writing" | "error";
  }

  async statistics(): Promise<WriterStatistics> {
    return (await this.#call("GET", "statistics")).statistics;
  }

  /** The first call needs the four mandatory keys. Give a whole number beyond 2^53 as a bigint. */
  async setParameters(parameters: Partial<Record<Mandatory, string>> & Record<string, unknown>): Promise<void> {
    await this.#call("POST", "parameters", parameters);
  }

  /**
   * At a pulse id, or at a time: a `Date`, or a text such as "14:30", which is in the writer's zone.
   * With an `outputFile`, the writer stays for further acquisitions.
   */
  async startAt(point: number | Date | string, outputFile?: string): Promise<void> {
    await this.#call("PUT", `start_${routeOf(point)}`, { output_file: outputFile });
  }

  async stopAt(point: number | Date | string): Promise<void> {
    await this.#call("PUT", `stop_${routeOf(point)}`);
  }

  /** With an `outputFile`, the writer stays for further acquisitions. */
  async startNow(outputFile?: string): Promise<void> {
    await this.#call("PUT", "start_now", { output_file: outputFile });
  }

  async stopNow(): Promise<void> {
    await this.#call("PUT", "stop_now");
  }

  /** Closes the file and ends the writer. */
  async close(): Promise<void> {
    await this.#call("GET", "stop");
  }

  async #call(method: string, path: string, body?: object): Promise<Reply> {
    const url = `${this.#base}/${path}`;
    const signal = AbortSignal.timeout(this.#timeoutMs);
    const request = { method, headers: this.#headers, body: body && exactJson(body), signal };
    for (;;) {
      const response = await fetch(url, request).catch((error: Error) => {
        if ((error.cause as NodeJS.ErrnoException | undefined)?.code === "ECONNREFUSED") return sleep(RETRY_MS, null);
        throw new Error(`no answer from the writer at ${url}`, { cause: error });
      });
      if (!response) continue;
      const reply: Reply = JSON.parse((await response.text()) || "{}");
      if (reply.state === "error" || !response.ok)
        throw new Error(reply.status ?? `HTTP ${response.status} from ${url}`);
      return reply;
    }
  }
}
