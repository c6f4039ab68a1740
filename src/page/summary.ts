// The top of each page: its state as a badge and as the tab's title, its alerts, and its figures.
import { byId, element, show } from "./dom.js";

export type Colour = "good" | "warn" | "bad";

/** `subject` is what the title says it of. */
export function showState(words: string, colour: Colour, subject: string): void {
  document.title = `${colour === "good" ? "" : "⚠ "}${words} · ${subject}`;
  byId("state").className = `badge ${colour}`;
  show("state", words);
}

export const alertsOf = (texts: readonly string[]): HTMLElement[] => texts.map((text) => element("p", "alert", text));

/** `faults` count what has gone wrong, and are red unless they are 0. */
export function showFigures(plain: Record<string, string | number>, faults: Record<string, number>): void {
  const figures = Object.entries({ ...plain, ...faults }).map(([name, value]) =>
    element("div", "", element("dt", "", name), element("dd", faults[name] > 0 ? "bad" : "", String(value))),
  );
  show("figures", ...figures);
}
