// Makes a long history in seconds, where a buffer takes minutes: one sealed segment, copied with other ids and times.
import { readdirSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { markAsSealed } from "../dist/src/buffer/history/folder.js";
import { encodeColumn } from "../dist/src/buffer/history/sealed/column.js";
import {
  decodeHead,
  decodeTable,
  encodeHead,
  encodeTable,
  TABLE_BYTES,
} from "../dist/src/buffer/history/sealed/layout.js";
import { chunkBytes, chunkOf, contentOf, listOf } from "../dist/src/buffer/history/sealed/parts.js";
import { pathOf } from "../dist/src/buffer/history/stored-segment.js";
import { scratch, startBuffer, until } from "../test/support/processes.js";
import { BASE } from "../test/support/streams.js";
import { scoped, startBuffered } from "./harness.js";

const SEGMENT = 2000;
const PULSE_MS = 10;

/** The blocks of a segment that a buffer has sealed, each as its head and the contents of its chunks. */
async function sealedBlocks(t, load) {
  const folder = scratch(t);
  const flags = ["--history", folder, "--history_bytes", "20G"];
  const { source, buffer } = await startBuffered(t, load, flags);
  await source.send(BASE, SEGMENT);
  await buffer.received(SEGMENT);
  await buffer.kill("SIGTERM");
  await startBuffer(t, source.address, flags);
  const bytes = readFileSync(
    join(folder, await until(() => readdirSync(folder).find((name) => name.endsWith(".col")))),
  );
  const content = (from, to) => contentOf(bytes.subarray(from, to), from);
  return decodeTable(content(0, TABLE_BYTES)).map(({ offset, headBytes }) => {
    const head = decodeHead(content(offset, offset + headBytes));
    const ends = Array.from(head.chunks, (end) => offset + headBytes + end);
    return { head, contents: ends.slice(1).map((end, at) => content(ends[at], end)) };
  });
}

/** The block's chunks, for the pulses from the `first` on. The messages' checksums, which only twins ask for, go stale. */
function moved({ head, contents: [dataHeaders, , ...channels] }, first, startMs) {
  const each = (number) => head.seq.map((_, row) => number(first + row, startMs + PULSE_MS * (first + row)));
  const boot = 1000 * startMs;
  const pulseId = each((pulse) => BASE + pulse);
  const times = { sec: each((_, ms) => Math.floor(ms / 1000)), ns: each((_, ms) => 1e6 * (ms % 1000)) };
  const texts = Array.from(pulseId, (pulse_id, row) =>
    JSON.stringify({
      htype: "bsr_m-1.1",
      pulse_id,
      global_timestamp: { sec: times.sec[row], ns: times.ns[row] },
      hash: "1",
    }),
  );
  const lengths = Uint32Array.from(texts, ({ length }) => length);
  const contents = [dataHeaders, listOf(encodeColumn(Buffer.from(texts.join("")), lengths, times)), ...channels];
  const chunks = new Uint32Array(contents.length + 1);
  for (const [at, content] of contents.entries()) chunks[at + 1] = chunks[at] + chunkBytes(content);
  const marks = { seq: each((pulse) => boot + pulse), boot: each(() => boot), arrival: each((_, ms) => ms), pulseId };
  return { seq: marks.seq, contents: [encodeHead({ ...head, ...marks, ...times, chunks }), ...contents] };
}

/** Returns a history's folder with at least so many pulses of this load from `BASE` on, at 100 Hz up to now. */
export async function longHistory(t, load, pulses) {
  const [folder, blocks] = [scratch(t), await scoped((own) => sealedBlocks(own, load))];
  const startMs = Date.now() - PULSE_MS * (pulses + SEGMENT);
  markAsSealed(folder);
  for (let next = 0; next < pulses; ) {
    const [table, pieces] = [[], []];
    let size = TABLE_BYTES;
    for (const block of blocks) {
      const { seq, contents } = moved(block, next, startMs);
      table.push({ firstSeq: seq[0], lastSeq: seq.at(-1), offset: size, headBytes: chunkBytes(contents[0]) });
      for (const content of contents) {
        pieces.push(...chunkOf(content, size));
        size += chunkBytes(content);
      }
      next += seq.length;
    }
    const whole = [...chunkOf(encodeTable(table), 0), ...pieces, ...chunkOf(encodeTable(table), size)];
    writeFileSync(pathOf(folder, table[0].firstSeq, "col"), Buffer.concat(whole));
  }
  return folder;
}
