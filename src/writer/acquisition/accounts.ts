// What an acquisition's file is told of one stream: the reports on all its rows, and on those of each part.

import type { StreamReport } from "../../sf-file/report.js";
import { isAmong, keptBefore, type Rows } from "../../sf-file/rows.js";
import type { Account } from "../../sf-file/thread/protocol.js";
import type { PartPlan } from "./parts.js";
import type { StreamReader } from "./stream-reader.js";
import { findingsOf, outcomeOf } from "./verdict.js";

export class StreamAccounts {
  constructor(
    private readonly reader: StreamReader,
    readonly plan: PartPlan,
  ) {}

  /** On the whole stream, or on a part. It is quick, however long the run. */
  report(part?: number): StreamReport {
    const { source, transport, bracket } = this.reader;
    return { address: source.address.url, transport, ...outcomeOf(bracket, this.keptOf(part)) };
  }

  account(part?: number): Account {
    const [from, to] = this.handedOutTo(part);
    const takenBack = this.reader.bracket.takenBack
      .map(([start, end]): Rows => [Math.max(start, from) - from, Math.min(end, to) - from])
      .filter(([start, end]) => start < end);
    return { report: this.report(part), ...findingsOf(this.reader.bracket, this.keptOf(part)), takenBack };
  }

  /** Whether a row that was handed out is still one. */
  keeps(row: number): boolean {
    return !isAmong(row, this.reader.bracket.takenBack);
  }

  private handedOutTo(part: number | undefined): Rows {
    const { handedOut } = this.reader.bracket;
    return part === undefined ? [0, handedOut] : this.plan.rowsOf(part, handedOut);
  }

  /** The part's rows as the ledger counts them, which is without those that a late stop took back. */
  private keptOf(part: number | undefined): Rows {
    const { takenBack } = this.reader.bracket;
    const [from, to] = this.handedOutTo(part);
    return [keptBefore(from, takenBack), keptBefore(to, takenBack)];
  }
}
