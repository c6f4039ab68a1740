import assert from "node:assert/strict";
import { test } from "node:test";
import fc from "fast-check";
import { Slicer } from "../../dist/src/bsread/slicer.js";
import { checkFewer } from "../support/properties.js";
import { asked, checkSlice, shapes, streamOf } from "../support/shapes.js";

test("slices of a stream of any shape have the picked channels' frames as they were sent", () => {
  checkFewer(4, shapes(fc.integer({ min: 1, max: 50 })), asked, (shape, { picks, limits }) => {
    const slicer = new Slicer();
    for (const sent = streamOf(shape); sent.length > 0; ) {
      const entries = sent.map(({ entry }) => entry);
      const slice = slicer.slice(entries, picks, limits);
      assert.ok(slice.length >= 1 && slice.length <= limits.rows);
      checkSlice(slice, sent.splice(0, slice.length), picks, limits);
    }
  });
});
