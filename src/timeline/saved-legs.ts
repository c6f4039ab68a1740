// The form in which a history and a cluster's log store their legs.
import * as z from "zod";

const id = z.number();

export const savedLegsSchema = z.object({
  through: id,
  legs: z.array(z.object({ from: id, to: id, epoch: id, first: id, high: id, since: id, until: id.optional() })),
  tip: z.object({ epoch: id, first: id, high: id, arrival: id }).nullable(),
});
