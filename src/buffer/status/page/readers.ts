// Who reads the buffer, and how the recent recordings have ended. No row says more than the buffer knows.
import { breakable, element, show } from "../../../page/dom.js";
import { clock } from "../../../page/words.js";
import { formatSpan, plural } from "../../../system/format.js";
import type { ReaderView } from "../readers.js";
import type { Statistics } from "../views.js";

/** What is known to be wrong. A verdict overrules what the buffer has seen, since a twin may have made up for that. */
function troublesOf({ state, written, lost_messages: lost, began_late: late }: ReaderView): string[] {
  if (state === "complete") return [];
  if (state === "incomplete") return [written?.reason ?? ""];
  return [
    state === "silent" && "it was killed, is frozen or is cut off, and has told no verdict",
    state !== "silent" && written?.stalled_ms && `nothing has reached its disk for ${formatSpan(written.stalled_ms)}`,
    written?.missing && `its file lacks ${plural(written.missing, "pulse")}`,
    lost > 0 && `${plural(lost, "message")} had left the buffer before it read them`,
    late && "its start was no longer held",
  ].filter((text) => typeof text === "string");
}

function progressOf({ state, range, written, pulse_id, lag_messages: lag }: ReaderView): string {
  if (state === "waiting") return range ? "its start has not come yet" : "connected, and reading nothing";
  const behind = lag === null ? "" : `, ${lag + (written?.waiting ?? 0)} behind`;
  if (!written)
    return `${pulse_id === null ? "nothing sent" : `sent up to ${pulse_id}`}${behind}; what it has written is not known`;
  if (state === "silent" && written.rows === 0) return "no row is known to be written";
  const rows = `${state === "silent" ? "at least " : ""}${plural(written.rows, "row")}`;
  return `${rows} written${written.pulse_id === null ? "" : `, up to ${written.pulse_id}`}${behind}`;
}

const STATES: Record<ReaderView["state"], [words: string, colour: string]> = {
  waiting: ["waiting", "muted"],
  reading: ["reading", ""],
  closing: ["closing", ""],
  complete: ["complete", "good"],
  incomplete: ["incomplete", "bad"],
  silent: ["silent", "bad"],
  unknown: ["no verdict", "warn"],
};

function row(reader: ReaderView, all: Statistics): HTMLElement {
  const { name, number, file, range, state, heard, written, lag_messages: lag } = reader;
  const troubles = troublesOf(reader);
  const [words, colour] = STATES[state];
  const live = ["waiting", "reading", "closing"].includes(state);
  const when = !live && heard !== null && ` ${state === "silent" ? "since" : "at"} ${clock(heard)}`;
  const shortRange = range?.replace(/\d{4}-\S+/g, (time) => clock(Date.parse(time)));
  const behind = Math.min(1, ((lag ?? 0) + (written?.waiting ?? 0)) / Math.max(1, all.messages_held));
  const details = [shortRange, progressOf(reader), file && name].filter((text) => text !== undefined);
  return element(
    "li",
    { key: String(number), class: "reader" },
    element("b", "", ...breakable(file ?? name)),
    element("span", `state ${troubles.length > 0 ? "bad" : colour}`, words, when),
    element("div", "details muted", ...details.map((text) => element("span", "", text))),
    troubles.length > 0 && element("div", "bad", troubles.join("; ")),
    lag !== null && element("i", { class: "mark", style: `right: calc(${behind} * (100% - 3px))` }),
  );
}

export function showReaders(all: Statistics): void {
  show("readers", ...all.readers.map((reader) => row(reader, all)));
  const past = all.past_readers.map((reader) => row(reader, all));
  show("recordings", ...past, past.length === 0 && element("li", "muted", "None since the buffer started."));
}

/** The messages that readers have lost to the ring, as far as that has cost a file anything. */
export function lostByReaders({ readers, past_readers, push_lost_messages }: Statistics): number {
  // PUSH clients have the number 0. The buffer counts their losses as one, which outlasts them.
  const [pushed, others] = [readers.find(({ number }) => number === 0), readers.filter(({ number }) => number > 0)];
  const lost = [...others, ...past_readers].reduce(
    (sum, { state, lost_messages }) => sum + (state === "complete" ? 0 : lost_messages),
    0,
  );
  return lost + Math.max(push_lost_messages, pushed?.lost_messages ?? 0);
}
