// Asks the server again and again, and says when what is shown has gone stale.
import { formatSpan } from "../system/format.js";
import { show } from "./dom.js";
import { clock } from "./words.js";

/** An answer that is later than this leaves the page stale. */
const PATIENCE_MS = 2000;
const GIVE_UP_MS = 20_000;

/** Words for why there is no reply, mostly the server's own. */
export class Refusal extends Error {}

/** Built from the origin, as an address with a password in it cannot be fetched. */
export const urlOf = (path: string): string => location.origin + location.pathname + path;

export async function load<T>(path: string, signal?: AbortSignal): Promise<T> {
  const response = await fetch(urlOf(path), { signal });
  const reply = await response.json();
  if (!response.ok || reply.state === "error" || reply.status === "error")
    throw new Refusal(reply.message ?? reply.status ?? `HTTP ${response.status}`);
  return reply;
}

/** `words` say how old the shown data is. `refusal` is null if the server does not answer at all. */
export interface Stale {
  words: string;
  refusal: string | null;
}

export interface Poll {
  /** Drops the request under way, and asks at once. */
  again(): void;
  stop(): void;
}

export interface Polling {
  everyMs: number;
  /** After this long, a refresh is dropped and begun again. */
  giveUpMs?: number;
  /** Without it, a tab that is hidden asks nothing. */
  inBackground?: boolean;
  /** Loads with the signal, and shows the reply. If it throws, what is shown is stale. */
  refresh(signal: AbortSignal): Promise<void>;
  /** Is told after each answer, and each second while the data is stale. */
  onStale(stale: Stale | null): void;
}

export function poll({ everyMs, giveUpMs = GIVE_UP_MS, inBackground, refresh, onStale }: Polling): Poll {
  let answeredAt: number | null = null;
  let failure: unknown = null;
  let asking: AbortController | null = null;
  let timer: number | undefined;
  const began = Date.now();

  function tell(): void {
    const ageMs = Date.now() - (answeredAt ?? began);
    const fresh = !failure && ageMs <= everyMs + PATIENCE_MS;
    const words = answeredAt === null ? "" : `What is shown is from ${clock(answeredAt)}, ${formatSpan(ageMs)} ago.`;
    onStale(fresh ? null : { words, refusal: failure instanceof Refusal ? failure.message : null });
  }

  async function again(): Promise<void> {
    clearTimeout(timer);
    asking?.abort();
    asking = null;
    if (document.hidden && !inBackground) return;
    const mine = new AbortController();
    asking = mine;
    timer = window.setTimeout(() => mine.abort(), giveUpMs);
    const error = await refresh(mine.signal).catch((error: unknown) => error);
    if (asking !== mine) return;
    clearTimeout(timer);
    [asking, failure] = [null, error];
    if (!error) answeredAt = Date.now();
    timer = window.setTimeout(again, everyMs);
    tell();
  }

  const ticker = setInterval(() => (asking || failure) && tell(), 1000);
  document.addEventListener("visibilitychange", again);
  void again();
  return {
    again: () => void again(),
    stop() {
      document.removeEventListener("visibilitychange", again);
      clearInterval(ticker);
      clearTimeout(timer);
      asking?.abort();
      asking = null;
    },
  };
}

/** Greys the page's `main`, and says why in `#stale`, which stays in sight. `server` is such as "The buffer". */
export function showStale(stale: Stale | null, server: string): void {
  document.querySelector("main")?.classList.toggle("stale", stale !== null);
  show("stale", stale && staleWords(stale, server));
}

export const staleWords = ({ words, refusal }: Stale, server: string): string =>
  `${refusal ?? `${server} does not answer.`} ${words}`.trim();
