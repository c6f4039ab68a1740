// The list of the latest outages.
import { describeCauses } from "../../../account/words.js";
import { element, show } from "../../../page/dom.js";
import { clock } from "../../../page/words.js";
import { formatSpan } from "../../../system/format.js";
import type { Statistics } from "../views.js";

export function showOutages({ outages, time }: Statistics): void {
  const rows = outages.map(({ since, until, cause, after_pulse_id }) => {
    const length = formatSpan((until ?? time) - since) + (until === null ? " so far" : "");
    const cells = [clock(since), length, `pulses after ${after_pulse_id}`, describeCauses([cause])];
    const attributes = { key: `${cause} ${Math.round(since)}`, class: until === null && "bad" };
    return element("li", attributes, ...cells.map((text) => element("span", "", text)));
  });
  show("outages", ...rows, rows.length === 0 && element("li", "muted", "None so far."));
}
