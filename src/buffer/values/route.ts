// GET /values: some channels over any stretch of the backlog, in rows or in bins.
import type { ServerResponse } from "node:http";
import * as z from "zod";
import type { Bound } from "../../bracket/bracket.js";
import { quote } from "../../bsread/channel.js";
import { nearestAmong } from "../../request/nearest.js";
import type { Point } from "../../request/range.js";
import { readingsOf } from "../../system/clock-settings.js";
import { messageOf, UserError } from "../../system/errors.js";
import type { Log } from "../../system/log.js";
import type { Route } from "../../system/routes.js";
import { BinTable } from "../../values/bins.js";
import { Columns } from "../../values/columns.js";
import { RowTable } from "../../values/table.js";
import { type Row, sizeOf } from "../../values/value.js";
import { verdictOf, verdictSchema } from "../../values/verdict.js";
import type { Backlog } from "../backlog.js";
import { type Question, readQuestion, valuesQuery } from "./question.js";
import { RangeReader } from "./range-reader.js";
import { Refusal, Reply } from "./reply.js";
import { takeTurn } from "./turns.js";

/** `elements` are those of one row, which is written out in one go. */
const MOST = { answers: 16, channels: 1000, pulses: 10_000_000, elements: 100_000 };

const answerSchema = z.object({
  format_version: z.number(),
  columns: z.array(z.string()).describe("pulse_id, time, arrival, and then the channels, or their measures."),
  rows: z.array(z.array(z.unknown())),
  bins: z
    .object({ by: z.enum(["pulse_id", "arrival"]), from: z.number().nullable(), to: z.number() })
    .optional()
    .describe("The bins are equal stretches of this."),
  ...verdictSchema.shape,
  state: z.literal("ok"),
});

function checkRow({ pulseId, values }: Row): void {
  if (values.reduce<number>((sum, value) => sum + sizeOf(value), 0) <= MOST.elements) return;
  const remedy = "Ask for bins, or use sf_bsread get or record.";
  throw new Refusal(413, `Pulse ${pulseId} has more than ${MOST.elements} elements in these channels. ${remedy}`);
}

function checkSize(channels: number, pulses: number): void {
  if (channels > MOST.channels) throw new Refusal(413, `More than ${MOST.channels} channels are asked for.`);
  if (pulses > MOST.pulses) throw new Refusal(413, `The range has more than ${MOST.pulses} pulses.`);
}

/** In doubt, a range takes more. */
function boundOf(point: Point, reading: "earliest" | "latest", { clock }: Backlog): Bound {
  if ("pulseId" in point) return point;
  const { onTheClock, wall, steady } = point.moment;
  return { time: onTheClock ? readingsOf(clock.settings, wall)[reading] : clock.timeAt(steady), byArrival: true };
}

class Answers {
  private underWay = 0;

  constructor(
    private readonly backlog: Backlog,
    private readonly knownNames: () => Iterable<string>,
    private readonly log: Log,
  ) {}

  async serve(query: object, response: ServerResponse): Promise<void> {
    const reply = new Reply(response);
    const admitted = this.underWay < MOST.answers;
    if (admitted) this.underWay++;
    try {
      const question = readQuestion(query, response.req.headers.accept);
      if (!admitted) throw new Refusal(429, `${MOST.answers} answers are under way already. Try again.`);
      response.setHeader("content-type", question.format.contentType);
      await this.answer(question, reply);
    } catch (error) {
      const status = error instanceof Refusal ? error.status : error instanceof UserError ? 400 : 500;
      if (status === 500) this.log.warnSometimes("values", `GET /values failed: ${messageOf(error)}`);
      reply.fail(new Refusal(status, messageOf(error)));
    } finally {
      if (admitted) this.underWay--;
    }
  }

  private async answer(question: Question, reply: Reply): Promise<void> {
    const { start, stop, bins, measures, format } = question;
    const { backlog } = this;
    const columns = new Columns(question.patterns);
    const reader = new RangeReader(
      backlog,
      columns,
      start && boundOf(start, "earliest", backlog),
      boundOf(stop, "latest", backlog),
      question.cadence,
    );
    const table = bins ? new BinTable(columns, format, start, stop, bins, measures) : new RowTable(columns, format);
    const goOn = async (): Promise<void> => {
      await reply.flow();
      await takeTurn();
      if (reply.gone) throw new Refusal(499, "The reader has gone.");
    };
    let pulses = 0;
    for await (const rows of reader.read()) {
      pulses += rows.length;
      checkSize(columns.count, pulses);
      if (!bins) rows.forEach(checkRow);
      for (const row of rows) reply.add(table.add(row));
      await goOn();
    }
    this.checkNames(reader);
    for (const text of table.finish()) {
      reply.add(text);
      await goOn();
    }
    const gathering = reader.evidence();
    let step = gathering.next();
    for (; !step.done; step = gathering.next()) await goOn();
    const verdict = verdictOf([step.value], question, table.leftOut, columns.undecodable);
    if (question.requireComplete && !verdict.complete)
      throw new Refusal(409, `The answer is incomplete: ${verdict.reason}.`);
    reply.add(format.tail({ ...table.facts, ...verdict, state: "ok" }));
    reply.end(verdict.complete);
  }

  /** A name that neither the range nor the stream has is taken for a slip. */
  private checkNames({ filter }: RangeReader): void {
    if (filter.unmatched.length === 0) return;
    const known = [...this.knownNames()];
    for (const name of known) filter.picks(name);
    const [pattern] = filter.unmatched;
    if (pattern === undefined || known.length === 0) return;
    const nearest = nearestAmong(known)(pattern).join(", ");
    throw new Refusal(404, `No channel matches ${quote(pattern)}${nearest && `; the nearest names are ${nearest}`}.`);
  }
}

export function valuesRoute(backlog: Backlog, knownNames: () => Iterable<string>, log: Log): Route {
  const answers = new Answers(backlog, knownNames, log);
  return {
    method: "GET",
    path: "/values",
    summary: "Channels over a range, in rows or in bins, as JSON or as CSV. An error has a status of 400 or more.",
    query: valuesQuery,
    reply: answerSchema,
    streamed: true,
    handle: ({ query, response }) => answers.serve(query as object, response),
  };
}
