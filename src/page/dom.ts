// What the page's parts share. Senders' text only ever becomes text nodes.

export const byId = (id: string): HTMLElement => document.getElementById(id) as HTMLElement;

export function element(tag: string, className: string, ...children: (Node | string)[]): HTMLElement {
  const made = document.createElement(tag);
  made.className = className;
  made.append(...children);
  return made;
}

/** The buffer's own words for why it gives no reply. */
export class Refusal extends Error {}

export async function load<T>(path: string): Promise<T> {
  // Built from the origin, as an address with a password in it cannot be fetched.
  const response = await fetch(location.origin + location.pathname + path, { signal: AbortSignal.timeout(5000) });
  if (!response.ok) throw new Error(`HTTP ${response.status}`);
  const reply = await response.json();
  if (reply.state === "error") throw new Refusal(reply.status);
  return reply;
}

/** With the date, unless that is today's. */
export function clock(ms: number): string {
  const date = new Date(ms);
  const day = date.toDateString() === new Date().toDateString() ? "" : `${date.toLocaleDateString("sv")} `;
  return day + date.toTimeString().slice(0, 8);
}

/** Whole numbers in full, others to seven digits, or to three decimals where that is more. */
export function figure(value: number | string): string {
  if (typeof value === "string" || Number.isInteger(value)) return String(value);
  return String(Number(Math.abs(value) >= 1e4 ? value.toFixed(3) : value.toPrecision(7)));
}
