// An acquisition whose rows become the text of a table, in place of a file.

import { once } from "node:events";
import type { Writable } from "node:stream";
import { type RowPlace, timeBoundOf } from "../../bracket/bracket.js";
import type { Selection } from "../../bsread/channel.js";
import type { Message } from "../../bsread/message.js";
import { isAmong } from "../../sf-file/rows.js";
import type { Columns } from "../../values/columns.js";
import type { Table } from "../../values/table.js";
import type { Evidence } from "../../values/verdict.js";
import { Acquisition, type AcquisitionSetup } from "../../writer/acquisition/acquisition.js";
import { Join } from "./join.js";

const TICK_MS = 100;

export interface Printing {
  columns: Columns;
  table: Table;
  to: Writable;
  live: boolean;
}

export class Reading {
  readonly acquisition: Acquisition;
  /** Resolves when all rows have been given to the table. It rejects as soon as the table or the output fails. */
  readonly finished: Promise<unknown>;
  private readonly join: Join;
  private printing: NodeJS.Immediate | null = null;
  private fail = (_error: unknown): void => {};

  constructor(
    setup: Omit<AcquisitionSetup, "output" | "parameters" | "watcher">,
    private readonly output: Printing,
  ) {
    const watcher = { see: this.see.bind(this), room: this.room.bind(this) };
    this.acquisition = new Acquisition({ ...setup, output: null, parameters: { parameters: {}, fields: {} }, watcher });
    const { readers, finished } = this.acquisition;
    const streams = readers.map(({ bracket }) => ({
      isDone: () => bracket.done,
      keeps: (number: number) => !isAmong(number, bracket.takenBack),
    }));
    this.join = new Join(streams, output.live);
    const ticking = setInterval(() => {
      if (!output.to.writableNeedDrain) this.join.passTime(TICK_MS);
      this.print();
    }, TICK_MS);
    this.finished = new Promise((resolve, reject) => {
      this.fail = reject;
      output.to.on("error", reject);
      finished.then(() => resolve(this.print()), reject);
    }).finally(() => clearInterval(ticking));
  }

  /** Call it once it has finished. */
  evidence(): Evidence[] {
    const { readers, output } = this.acquisition;
    return output.streams.map(({ accounts, origin }, stream) => ({
      end: { origin: origin(), ...accounts.end() },
      ledger: readers[stream].bracket.ledger,
      wallAt: (time) => this.wallAt(stream, time),
    }));
  }

  /** A start by time is known both as a time of day and in the feed's time. Without one, the two are taken to agree. */
  private wallAt(stream: number, time: number): number {
    const { readers, setup } = this.acquisition;
    const bound = timeBoundOf(readers[stream].bracket.start);
    return bound && "moment" in setup.start ? time + (setup.start.moment.wall - bound.time) : time;
  }

  private see(stream: number, { row: number, epoch, time }: RowPlace, message: Message, channels: Selection): void {
    const { columns } = this.output;
    // A stream that has none of the channels must not add its ids to those of the others.
    if (this.acquisition.readers.length > 1 && columns.bind(channels, stream).length === 0) return;
    const row = columns.rowOf(message, channels, this.wallAt(stream, time), stream);
    this.join.add(stream, { row, epoch, number });
    this.printing ??= setImmediate(() => this.print());
  }

  private room(stream: number): Promise<void> | undefined {
    const { to } = this.output;
    return to.writableNeedDrain ? once(to, "drain").then(() => {}, this.fail) : this.join.room(stream);
  }

  private print(): void {
    const { table, to } = this.output;
    this.printing = null;
    try {
      let text = "";
      for (const row of this.join.take()) text += table.add(row);
      if (text) to.write(text);
    } catch (error) {
      this.fail(error);
    }
  }
}
