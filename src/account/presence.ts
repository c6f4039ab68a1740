// Records at which rows each channel was listed and had a value. It goes by the lengths of the frames, and decodes none.
//
// That takes two bits for each channel and row. They are gathered in sheets of 1,000 rows, and a full sheet keeps the
// bits of alike channels once. So 10,000 channels at three rates take no more room than three.
import { type Channel, canHoldValue } from "../bsread/channel.js";
import { type Message, valueFrame } from "../bsread/message.js";
import { OWN_PIECE, viewOf } from "../bsread/packed.js";
import { firstIndex } from "../system/search.js";
import type { ChannelAccount } from "./account.js";
import { channelCadences } from "./due.js";
import { clip, EVERYWHERE, type IdSet, idsOf, type Span, setOf, setOfIds, spanOf, subtract, union } from "./id-set.js";

type Selection = readonly (Channel | null)[];

const SHEET_ROWS = 1000;
/** The sheets before a range and after it by which its channels' cadences are found. */
const CONTEXT_SHEETS = 4;
const MAX_NAMES = 100_000;
/** A channel that sends an empty waveform has no value, and has not dropped out either. */
const [UNLISTED, SILENT, BLANK, VALUE] = [0, 1, 2, 3];

interface Sheet {
  ids: IdSet;
  /** The id of each row, unless they rise. */
  order: number[] | null;
  /** The different histories, four rows to a character, and which of them each channel has. */
  histories: string[];
  historyOf: Uint32Array;
}

/** The rows for which a channel answers, and those at which it has a value. */
type Seen = Record<"listed" | "held", IdSet>;

function seenIn({ ids, order }: Sheet, named: boolean, history = ""): Seen {
  const rows = order ?? idsOf(ids);
  const having = (test: (state: number) => boolean): IdSet => {
    const found = rows.filter((_, row) => test((history.charCodeAt(row >> 2) >> (2 * (row & 3))) & 3));
    return found.length === rows.length ? ids : setOfIds(found);
  };
  const listed = having((state) => state !== BLANK && (named || state !== UNLISTED));
  return { listed, held: having((state) => state === VALUE) };
}

export class Presence {
  private readonly numbers = new Map<string, number>();
  private readonly bindings = new WeakMap<Selection, Int32Array>();
  private readonly sheets: Sheet[] = [];
  /** The open sheet: its rows' ids, and for each four rows one byte of each channel. */
  private ids: number[] = [];
  private bytes: Uint8Array[] = [];
  /** The channels that have a value in the first `looked` sheets. */
  private readonly withValue = new Set<string>();
  private looked = 0;

  /** `selection` has the message's channels, with null for those that are not written. */
  add(message: Pick<Message, "pulseId" | "kind" | "packed">, selection: Selection): void {
    const numbers = this.bindings.get(selection) ?? this.bind(selection);
    const row = this.ids.push(message.pulseId) - 1;
    let bytes = this.bytes[row >> 2];
    if (!bytes || bytes.length < this.numbers.size) {
      bytes = new Uint8Array(this.numbers.size);
      bytes.set(this.bytes[row >> 2] ?? []);
      this.bytes[row >> 2] = bytes;
    }
    const [table, shift] = [viewOf(message.packed[0]), 2 * (row & 3)];
    for (let index = 0, at = 4 + 4 * valueFrame(message, 0); index < numbers.length; index++, at += 8) {
      if (numbers[index] < 0) continue;
      const length = table.getInt32(at, true) & ~OWN_PIECE;
      const state = length === 0 ? SILENT : canHoldValue(selection[index] as Channel, length) ? VALUE : BLANK;
      // A name that is listed twice has the better of its two states.
      const before = (bytes[numbers[index]] >> shift) & 3;
      if (state > before) bytes[numbers[index]] += (state - before) << shift;
    }
    if (this.ids.length < SHEET_ROWS) return;
    this.sheets.push(this.seal());
    [this.ids, this.bytes] = [[], []];
  }

  /** The channels that have had a value. */
  valued(): string[] {
    const sheets = [...this.sheets.slice(this.looked), this.seal()];
    const hasValue = (history: string): boolean =>
      [...history].some((four) => four.charCodeAt(0) & (four.charCodeAt(0) >> 1) & 0x55);
    for (const { histories, historyOf } of sheets) {
      const valued = histories.map(hasValue);
      for (const [name, number] of this.numbers) if (valued[historyOf[number]]) this.withValue.add(name);
    }
    this.looked = this.sheets.length;
    return [...this.withValue];
  }

  /** Forgets all but the newest `count` sheets, for a stream that never ends. */
  forget(count: number): void {
    this.sheets.splice(0, Math.max(0, this.sheets.length - count));
  }

  /**
   * The rows, and the channels, each worked out when it is asked for. `named` channels answer for rows that do not list
   * them. It takes the rows `within` a span, or those in and `near` one, and the channels that it `picks`.
   */
  account(
    named: boolean,
    choice: { within?: Span; near?: Span; picks?(name: string): boolean },
  ): { held: IdSet; channels: Iterable<ChannelAccount> } {
    const { first, last } = choice.near ?? EVERYWHERE;
    const within = (sets: IdSet[]): IdSet => clip(union(sets), choice.within ?? EVERYWHERE);
    const all = this.ids.length > 0 ? [...this.sheets, this.seal()] : this.sheets;
    const from = firstIndex(all.length, (at) => spanOf(all[at].ids).last >= first) - CONTEXT_SHEETS;
    const to = all.findLastIndex(({ ids }) => spanOf(ids).first <= last) + 1 + CONTEXT_SHEETS;
    const sheets = all.slice(Math.max(0, from), to);
    const rows = within(sheets.map(({ ids }) => ids));
    const worked = sheets.map((): Seen[] => []);
    const accountOf = (names: string[], number: number): ChannelAccount => {
      const seen = sheets.map((sheet, at) => {
        const index = sheet.historyOf[number] ?? sheet.histories.length;
        const found = worked[at][index] ?? seenIn(sheet, named, sheet.histories[index]);
        if (found.held.every(({ runs }) => runs.length < 16)) worked[at][index] = found;
        return found;
      });
      const listed = within(seen.map((each) => each.listed));
      const held = within(seen.map((each) => each.held));
      const cadences = channelCadences(held, listed);
      // Which pulses an unsteady channel has is of no account, and would take much room. Its datasets tell.
      const steady = cadences.some(({ pattern }) => pattern);
      const unlisted = subtract(rows, listed);
      return { names, unlisted, unseen: [], held: steady ? held : setOf(spanOf(held)), cadences };
    };
    const groups = this.groupsIn(sheets, choice.picks);
    function* channels(): Generator<ChannelAccount> {
      for (const { names, number } of groups) yield accountOf(names, number);
    }
    return { held: rows, channels: channels() };
  }

  /** The channels that are alike in all these sheets, with the number of one of them. */
  private groupsIn(
    sheets: readonly Sheet[],
    picks = (_: string): boolean => true,
  ): { names: string[]; number: number }[] {
    const tables = [...new Set(sheets.map(({ historyOf }) => historyOf))];
    const groups = new Map<string, { names: string[]; number: number }>();
    for (const [name, number] of this.numbers) {
      if (!picks(name)) continue;
      const key = tables.map((historyOf) => historyOf[number]).join();
      if (!groups.has(key)) groups.set(key, { names: [], number });
      groups.get(key)?.names.push(name);
    }
    return [...groups.values()];
  }

  private bind(selection: Selection): Int32Array {
    const { numbers } = this;
    const bound = Int32Array.from(selection, (channel) => {
      if (channel && !numbers.has(channel.name) && numbers.size < MAX_NAMES) numbers.set(channel.name, numbers.size);
      return (channel && numbers.get(channel.name)) ?? -1;
    });
    this.bindings.set(selection, bound);
    return bound;
  }

  private seal(): Sheet {
    const { ids, bytes } = this;
    const indexes = new Map<string, number>();
    const history = Buffer.alloc(bytes.length);
    let index = -1;
    const historyOf = new Uint32Array(this.numbers.size).map((_, number) => {
      let differs = index < 0;
      for (let at = 0; at < bytes.length; at++) {
        const byte = number < bytes[at].length ? bytes[at][number] : 0;
        differs ||= byte !== history[at];
        history[at] = byte;
      }
      if (!differs) return index;
      const text = history.toString("latin1");
      index = indexes.get(text) ?? indexes.size;
      indexes.set(text, index);
      return index;
    });
    const before = this.sheets.at(-1)?.historyOf;
    const same = before?.length === historyOf.length && before.every((each, number) => each === historyOf[number]);
    const rising = !ids.some((id, row) => id <= ids[row - 1]);
    return {
      ids: setOfIds(ids),
      order: rising ? null : ids,
      histories: [...indexes.keys()],
      historyOf: same ? before : historyOf,
    };
  }
}
