import assert from "node:assert/strict";
import { test } from "node:test";
import { Agreement } from "../../dist/src/writer/acquisition/agreement.js";

test("streams are apart by the ids that they have said, also late, and never for having said none", () => {
  const [first, related, detector, lateDetector, silent] = [0, 1, 2, 3, 4].map((at) => ({ url: `${at}` }));
  const agreement = new Agreement([first, related, detector, lateDetector, silent], "start");
  agreement.say(first, 1e6);
  agreement.say(related, 1e6 + 100);
  agreement.say(detector, 7);
  agreement.decide();
  agreement.say(lateDetector, 3);
  assert.deepEqual(
    [related, detector, lateDetector, silent].map((party) => agreement.areApart(party, first)),
    [false, true, true, false],
  );
  assert.equal(agreement.idFor(5), 7);
});
