// Records at which rows each channel was listed and had a value. It goes by the lengths of the frames, and decodes none.
//
// That takes two bits for each channel and row. They are gathered in sheets of 1,000 rows, and a full sheet keeps the
// bits of alike channels once. So 10,000 channels at three rates take no more room than three.
import type { Selection } from "../bsread/channel.js";
import { type Channel, canHoldValue } from "../bsread/channel.js";
import { type Message, valueFrame } from "../bsread/message.js";
import { OWN_PIECE, viewOf } from "../bsread/packed.js";
import { firstIndex } from "../system/search.js";
import type { ChannelAccount } from "./account.js";
import { cadencesOfValues, channelCadences } from "./due.js";
import {
  clip,
  EVERYWHERE,
  type IdSet,
  idsOf,
  rising,
  type Span,
  setOf,
  setOfIds,
  spanOf,
  subtract,
  union,
} from "./id-set.js";

const SHEET_ROWS = 1000;
/** The sheets before a range and after it by which its channels' cadences are found. */
const CONTEXT_SHEETS = 4;
/** The usual rates repeat after 100 rows. A sheet in which more rows than `RAGGED` do not is irregular. */
const COMMON_PERIOD = 100;
const RAGGED = 50;
const LENGTH_BITS = (OWN_PIECE - 1) | 0;
const MAX_NAMES = 100_000;
/** A channel that sends an empty waveform has no value, and has not dropped out either. */
const BLANK = 2;
const UNLISTED = 0;
const SILENT = 1;
const VALUE = 3;

/** The number of each channel of a data header, and whether any frame of theirs that is not empty is a value. */
type Binding = { numbers: Int32Array; plain: boolean };

interface Sheet {
  ids: IdSet;
  /** The id of each row, unless they rise. */
  order: number[] | null;
  /** The different histories, four rows to a character, and which of them each channel has. */
  histories: string[];
  historyOf: Uint32Array;
}

/** The rows for which a channel answers, and those at which it has a value: as a set, or as a list if they are ragged. */
type Seen = { listed: IdSet; held: IdSet | null; values: number[] };

const stateAt = (history: string, row: number): number => (history.charCodeAt(row >> 2) >> (2 * (row & 3))) & 3;

function seenIn(sheet: Sheet, named: boolean, history = ""): Seen {
  const rows = sheet.order ?? idsOf(sheet.ids);
  const [listed, values]: number[][] = [[], []];
  let changes = 0;
  for (let row = 0; row < rows.length; row++) {
    const state = stateAt(history, row);
    if (state === VALUE) values.push(rows[row]);
    if (state !== BLANK && (named || state !== UNLISTED)) listed.push(rows[row]);
    if (row >= COMMON_PERIOD && state !== stateAt(history, row - COMMON_PERIOD)) changes++;
  }
  const setFor = (found: number[]): IdSet => (found.length === rows.length ? sheet.ids : setOfIds(found));
  return changes > RAGGED
    ? { listed: setFor(listed), held: null, values }
    : { listed: setFor(listed), held: setFor(values), values: [] };
}

/** Which pulses an unsteady channel has is of no account, and takes much time and room. Its datasets tell. */
function valuesIn(seen: readonly Seen[], listed: IdSet, span: Span): Pick<ChannelAccount, "held" | "cadences"> {
  if (seen.every(({ held }) => held)) {
    const held = clip(union(seen.map((each) => each.held ?? [])), span);
    return { held, cadences: channelCadences(held, listed) };
  }
  const all = ([] as number[]).concat(...seen.map(({ held, values }) => (held ? idsOf(held) : values)));
  const ids = rising(all.filter((id) => id >= span.first && id <= span.last));
  const cadences = cadencesOfValues(ids, listed);
  const steady = cadences.some(({ pattern }) => pattern) || ids.length < 2;
  return { held: steady ? setOfIds(ids) : setOf({ first: ids[0], last: ids[ids.length - 1] }), cadences };
}

export class Presence {
  private readonly numbers = new Map<string, number>();
  private readonly bindings = new WeakMap<Selection, Binding>();
  private readonly sheets: Sheet[] = [];
  /** The open sheet: its rows' ids, and for each four rows one byte of each channel. */
  private ids: number[] = [];
  private bytes: Uint8Array[] = [];
  /** The channels that have a value in the first `looked` sheets. */
  private readonly withValue = new Set<string>();
  private looked = 0;

  /** `selection` has the message's channels, with null for those that are not written. */
  add(message: Pick<Message, "pulseId" | "kind" | "packed">, selection: Selection): void {
    this.addRow(message.pulseId, selection, viewOf(message.packed[0]), 4 + 4 * valueFrame(message, 0));
  }

  /** From `first` on, `table` has the lengths of each channel's two frames, as a packed message has them. */
  addRow(pulseId: number, selection: Selection, table: DataView, first: number): void {
    const { numbers, plain } = this.bindings.get(selection) ?? this.bind(selection);
    const row = this.ids.push(pulseId) - 1;
    let bytes = this.bytes[row >> 2];
    if (!bytes || bytes.length < this.numbers.size) {
      bytes = new Uint8Array(this.numbers.size);
      bytes.set(this.bytes[row >> 2] ?? []);
      this.bytes[row >> 2] = bytes;
    }
    const shift = 2 * (row & 3);
    for (let index = 0; index < numbers.length; index++) {
      const number = numbers[index];
      if (number < 0) continue;
      const length = table.getInt32(first + 8 * index, true) & LENGTH_BITS;
      const state = length === 0 ? SILENT : plain || canHoldValue(selection[index] as Channel, length) ? VALUE : BLANK;
      // A name that is listed twice has the better of its two states.
      const before = (bytes[number] >> shift) & 3;
      if (state > before) bytes[number] += (state - before) << shift;
    }
    if (this.ids.length < SHEET_ROWS) return;
    this.sheets.push(this.seal());
    [this.ids, this.bytes] = [[], []];
  }

  /** The channels that have had a value. */
  valued(): string[] {
    const sheets = [...this.sheets.slice(this.looked), this.seal()];
    const hasValue = (history: string): boolean => {
      for (let row = 0; row < 4 * history.length; row++) if (stateAt(history, row) === VALUE) return true;
      return false;
    };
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
        if (found.held) worked[at][index] = found;
        return found;
      });
      const listed = within(seen.map((each) => each.listed));
      return {
        names,
        unlisted: subtract(rows, listed),
        unseen: [],
        ...valuesIn(seen, listed, choice.within ?? EVERYWHERE),
      };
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

  private bind(selection: Selection): Binding {
    const { numbers } = this;
    const bound = Int32Array.from(selection, (channel) => {
      if (channel && !numbers.has(channel.name) && numbers.size < MAX_NAMES) numbers.set(channel.name, numbers.size);
      return (channel && numbers.get(channel.name)) ?? -1;
    });
    const binding = { numbers: bound, plain: selection.every((channel) => !channel || canHoldValue(channel, 1)) };
    this.bindings.set(selection, binding);
    return binding;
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
    return {
      ids: setOfIds(ids),
      order: rising(ids) === ids ? null : ids,
      histories: [...indexes.keys()],
      historyOf: same ? before : historyOf,
    };
  }
}
