import assert from "node:assert/strict";
import { cpSync } from "node:fs";
import { test } from "node:test";
import { checksumOf } from "../../dist/src/bsread/packed.js";
import { bufferId } from "../../dist/src/catalogue/entries.js";
import { encodeBatch, LABEL_HEADER } from "../../dist/src/cluster/log/record.js";
import { ClusterLog, logsOf } from "../../dist/src/cluster/log.js";
import { assertIncludes, read, report } from "../support/files.js";
import { faultyHost } from "../support/host.js";
import { messagesIn, openLog, published, reachOf, startCluster } from "../support/nats.js";
import { acquire, scratch, startBuffer, until } from "../support/processes.js";
import { BASE, bulky, fixture, ids, startBuffered, startSource } from "../support/streams.js";

const logged = (cluster, bytes = "1G") => ["--cluster", `${cluster.address}/bpm`, "--cluster_bytes", bytes];
const messages = (events) => events.filter(({ type }) => type === "message");
const pulses = (events) => messages(events).map(({ pulseId }) => pulseId);

/** Each message as its id, and each mishap as a word. */
const story = (events) =>
  events.flatMap((event) => {
    if (event.type === "message") return [event.pulseId];
    if (event.type === "break") return [event.until === null ? "cut" : "break"];
    return ["lost", "malformed", "restarts"].filter((kind) => event[kind]).map((kind) => `${event[kind]} ${kind}`);
  });

async function startLogged(t, flags = [], { bytes, ...options } = {}) {
  const cluster = await startCluster(t, 1);
  const started = await startBuffered(t, [...logged(cluster, bytes), ...flags], options);
  const { buffer, source } = started;
  await published(buffer);
  const log = await cluster.logOf("bpm", buffer);
  return {
    ...started,
    cluster,
    log,
    open: (pulseId, how) => openLog(t, log.cluster, "bpm", bufferId(buffer.address), { pulseId }, how),
    store: (list, build, to = buffer) => started.feed(list, build, to).then(() => published(to)),
    async restart() {
      const again = await startBuffer(t, source.address, [...logged(cluster, bytes), ...flags], {
        ...options,
        port: buffer.port,
      });
      await again.logged(/Connected to the source/);
      return again;
    },
  };
}

test("an abridged log gives digests, and whole messages from where it is rewound", async (t) => {
  const { store, open, source } = await startLogged(t);
  await store(ids(BASE, BASE + 99).with(50, BASE + 9000));
  await source.send(["not a header"]);
  await store(ids(BASE + 100, BASE + 102), bulky(2_600_000));
  const whole = await open(BASE + 40).toEnd();
  const expected = [...ids(BASE + 38, BASE + 99).with(12, BASE + 9000), "1 malformed", ...ids(BASE + 100, BASE + 102)];
  assert.deepEqual(story(whole), expected);
  assert.deepEqual(pulses(whole.filter(({ stray }) => stray)), [BASE + 9000]);
  assertIncludes(whole[0], { type: "lead_in", ids: ids(BASE, BASE + 37), holds: { first: BASE, last: BASE + 102 } });
  assertIncludes(whole[0].epoch, { first: BASE, last: BASE + 102, restarted: false });

  const { feed, toEnd, upTo } = open(BASE + 40, { abridged: true });
  const digests = await toEnd();
  assert.deepEqual(story(digests), expected);
  assert.deepEqual(
    messages(digests).map(({ digest, place, message }) => [digest, place, message.timestamp, message.channels.length]),
    messages(whole).map(({ place, message }) => [checksumOf(message.packed), place, message.timestamp, 0]),
  );
  feed.rewind(messages(digests).at(-3).place);
  const again = await toEnd();
  assert.deepEqual(story(again), ids(BASE + 100, BASE + 102));
  assert.deepEqual(
    again.map(({ message }) => message.packed),
    whole.slice(-3).map(({ message }) => message.packed),
  );
  feed.abridge();
  await store([BASE + 103]);
  const [next, ...more] = await upTo(({ type }) => type === "message");
  assert.deepEqual([next.pulseId, typeof next.digest, more, feed.dealt], [BASE + 103, "number", [], true]);
});

test("a log tells of a lost source, and once of its buffer's end", async (t) => {
  const { store, open, source, buffer } = await startLogged(t);
  await store(ids(1, 5));
  const { toEnd } = open(5);
  assert.deepEqual(story(await toEnd()), [3, 4, 5]);
  source.socket.close();
  await buffer.logged(/Lost the source/);
  assert.deepEqual(story(await toEnd()), ["cut"]);
  const back = await startSource(t, { port: source.port });
  await back.sendIds([9]);
  await buffer.received(6);
  assert.deepEqual(
    story(await toEnd()).filter((word) => word !== "break"),
    [9],
  );
  await buffer.kill("SIGTERM");
  assert.deepEqual(story(await toEnd()), ["cut"]);
  assert.deepEqual(story(await toEnd()), []);
});

test("a feed is refused while there is no log, or no server", async (t) => {
  const { cluster, log, open, store } = await startLogged(t);
  await store([1]);
  const absent = openLog(t, log.cluster, "bpm", "0123456789abcdef", { pulseId: 1 });
  await until(() => absent.feed.refused);
  const { feed, toEnd } = open(1);
  await toEnd();
  assert.equal(feed.refused, false);
  await cluster.nodes[0].kill();
  await until(() => feed.refused);
  await cluster.restart(0);
  await store([2]);
  assert.deepEqual(story(await toEnd()), [2]);
  await until(() => !feed.refused);
});

test("a buffer that could not renew its entry while the cluster was down is not taken for dead", async (t) => {
  const { cluster, open, store, feed, buffer } = await startLogged(t);
  await store([1]);
  const { toEnd, feed: reading } = open(1);
  await toEnd();
  await cluster.nodes[0].kill("SIGTERM");
  await feed([2, 3]);
  const rest = toEnd();
  await buffer.reaches(({ cluster: { lag_seconds } }) => lag_seconds > 8);
  // The reader is back first, and finds the old entry.
  buffer.child.kill("SIGSTOP");
  await cluster.restart(0);
  await until(() => !reading.refused);
  buffer.child.kill("SIGCONT");
  assert.deepEqual(story(await rest), [2, 3]);
});

test("a range is found wherever it begins, among many batches, strays and two epochs", async (t) => {
  const { feed, store, open, log, buffer } = await startLogged(t);
  const epochs = [ids(BASE, BASE + 1499), ids(100, 1599)];
  for (const epoch of epochs) {
    for (let at = 0; at < epoch.length; at += 10) await feed([...epoch.slice(at, at + 10), ...(at % 300 ? [] : [0])]);
  }
  await store([1600]);
  await buffer.kill("SIGTERM");
  assert.ok((await log.extent()).last > 300);
  for (const pulseId of epochs.flatMap((epoch) => epoch.filter((_, at) => at % 211 === 20))) {
    const reading = open(pulseId);
    const events = await reading.upTo((event) => event.pulseId >= pulseId);
    reading.feed.close();
    assert.deepEqual(story(events), ids(pulseId - 2, pulseId));
    assertIncludes(events[0].epoch, pulseId < BASE ? { first: 100, last: 1600 } : { first: BASE, last: BASE + 1499 });
    assert.deepEqual(events[0].ids.slice(-15), ids(pulseId - 17, pulseId - 3));
  }
});

test("a restarted buffer goes on after its last complete batch, and readers pass over what a kill leaves", async (t) => {
  const history = ["--history", scratch(t), "--history_bytes", "1G"];
  const { store, feed, open, log, buffer, restart, cluster } = await startLogged(t, history);
  await store(ids(1, 50));
  const { last } = await log.extent();
  const label = await log.labelBefore(last + 1, 1);
  const { header, data } = await log.cluster.manager.streams.getMessage(log.stream, {
    last_by_subj: log.subjects.batches,
  });
  await cluster.nodes[0].kill("SIGTERM");
  await feed(ids(51, 100));
  await buffer.kill("SIGTERM");
  await cluster.restart(0);

  // Half of a batch that claims the next message, and later a batch for the second time.
  const items = [{ ...label.items.at(-1), seq: label.end.seq, pulseId: 51, bytes: 3000 }];
  const contents = { ...label, items, end: { ...label.end, seq: label.end.seq + 1 } };
  await until(() => log.append(encodeBatch("torn", contents, Buffer.alloc(3000), 2000)[0]).catch(() => null));
  const again = await restart();
  await store(ids(101, 110), undefined, again);
  await log.append({ id: "late", label: header.get(LABEL_HEADER), bytes: data });
  await store(ids(111, 120), undefined, again);
  assert.deepEqual(story(await open(10).toEnd()), [...ids(8, 100), "break", "1 restarts", ...ids(101, 120)]);
  const repeated = label.items.map(({ pulseId }) => pulseId);
  assert.deepEqual(await messagesIn(log), [...ids(1, 51), ...ids(51, 110), ...repeated, ...ids(111, 120)]);
  assert.deepEqual(await logsOf(log.cluster, "bpm"), [bufferId(buffer.address)]);
});

test("a log goes on in order after a restart without a history, even if the clock was set back", async (t) => {
  const host = faultyHost(t);
  const { store, open, buffer, restart } = await startLogged(t, [], host.options);
  await store(ids(1, 20));
  await buffer.kill();
  host.step(-3_600_000);
  const again = await restart();
  await store(ids(21, 40), undefined, again);
  await again.kill("SIGTERM");
  assert.deepEqual(story(await open(20).toEnd()), [18, 19, 20, "break", "1 restarts", ...ids(21, 40), "cut"]);
});

test("a log that is deleted under its buffer is made again, and its reader goes on", async (t) => {
  const { store, open, log, buffer } = await startLogged(t);
  await store(ids(1, 50));
  const { toEnd } = open(10);
  assert.deepEqual(story(await toEnd()), ids(8, 50));
  await log.remove();
  await store(ids(51, 60));
  assert.deepEqual(story(await toEnd()), ids(51, 60));
  assert.deepEqual(await messagesIn(log), ids(1, 60));
  await log.remove();
  await until(async () => (await reachOf(log))?.newest.pulseId === 60);
  assert.equal((await buffer.statistics()).cluster.lost_messages, 0);
});

test("a reader that the log's bound overtakes is told how many messages it has lost", async (t) => {
  const { store, open, log } = await startLogged(t, [], { bytes: "4M" });
  await store(ids(1, 3));
  const { upTo, toEnd } = open(3);
  await upTo(({ pulseId }) => pulseId === 3);
  await store(ids(4, 400), bulky(200_000));
  const { oldest, newest } = await reachOf(log);
  assert.deepEqual([oldest.pulseId > 370, newest.pulseId], [true, 400]);
  let next = 4;
  for (const event of await toEnd()) {
    if (event.type === "message") assert.equal(event.pulseId, next++);
    else next += event.lost;
  }
  assert.equal(next, 401);
});

test("author and readers go on while the log's leader is killed and then frozen, and nothing is stored twice", async (t) => {
  const cluster = await startCluster(t);
  const { buffer, feed } = await startBuffered(t, logged(cluster));
  await published(buffer);
  const log = await cluster.logOf("bpm", buffer);
  const open = (how) => openLog(t, log.cluster, "bpm", bufferId(buffer.address), { pulseId: 1 }, how);
  const readers = [open(), open({ abridged: true })].map((reader) => ({ ...reader, events: [] }));
  let last = 0;
  const passOn = async () => {
    for (const end = last + 40; last < end; last += 10) await feed(ids(last + 1, last + 10), bulky(150_000));
    for (const { upTo, events } of readers) events.push(...(await upTo(({ pulseId }) => pulseId === last)));
  };
  await passOn();
  const leader = await cluster.leaderOf("bpm", buffer);
  await Promise.all([passOn(), cluster.nodes[leader].kill()]);
  readers.push({ ...open(), events: [] });
  await passOn();
  await cluster.restart(leader);
  await until(async () => (await log.info().catch(() => null))?.cluster.replicas.every(({ current }) => current));
  const { child } = cluster.nodes[await cluster.leaderOf("bpm", buffer)];
  child.kill("SIGSTOP");
  await passOn();
  child.kill("SIGCONT");
  await passOn();
  for (const { events } of readers) assert.deepEqual(story(events), ["break", ...ids(1, last)]);
  assert.deepEqual(
    (await messagesIn(log)).sort((a, b) => a - b),
    ids(1, last),
  );
});

test("the log of 0.2.0 is read", async (t) => {
  const cluster = await startCluster(t, 1);
  await cluster.nodes[0].kill();
  cpSync(fixture("0.2.0/nats"), cluster.stores[0], { recursive: true });
  await cluster.restart(0);
  const [connection, first] = [await cluster.connect(), 24066880400];
  assert.deepEqual(await logsOf(connection, "sample"), [null]);
  const { oldest, newest } = await reachOf(new ClusterLog(connection, "sample", null));
  assert.deepEqual([oldest.pulseId, newest.pulseId], [first, first + 59]);

  const { feed, toEnd } = openLog(t, connection, "sample", null, { pulseId: first + 30 }, { abridged: true });
  const events = await toEnd();
  assert.deepEqual(story(events), [...ids(first + 28, first + 59), "cut"]);
  assertIncludes(events[0], { ids: ids(first, first + 27), holds: { first, last: first + 59 } });
  assert.deepEqual([feed.dealt, events[1].digest], [false, undefined]);
  const moment = { wall: messages(events)[12].arrival, steady: 0, onTheClock: true };
  const byTime = await openLog(t, connection, "sample", null, { moment }).toEnd();
  assert.deepEqual(
    [byTime.slice(0, 2).map(({ type }) => type), pulses(byTime).slice(2)],
    [["mark", "lead_in"], pulses(events.filter(({ arrival }) => arrival >= moment.wall))],
  );

  const { file } = await acquire(t, `${cluster.address}/sample`, first + 5, first + 55);
  assertIncludes(report(file), { complete: 1 });
  assert.deepEqual(read(file, "/data/N/data"), ids(first + 5, first + 55));
});

test("large messages are found and come once each, while a reading moves to its own node", async (t) => {
  const cluster = await startCluster(t);
  const { buffer, feed } = await startBuffered(t, logged(cluster));
  await feed(ids(1, 4), bulky(11_000_000));
  await feed(ids(5, 80), bulky(200_000));
  await published(buffer);
  // The servers choose the first node at random, so most of these readings move.
  for (const pulseId of [1, 4, 6, 7, 8, 9]) {
    const { upTo } = openLog(t, await cluster.connect(), "bpm", bufferId(buffer.address), { pulseId });
    const events = await upTo((event) => event.pulseId === 80);
    // The first message follows the time before the buffer had found its source.
    const told = story(events).filter((word, at) => at > 0 || word !== "break");
    assert.deepEqual(told, ids(Math.max(1, pulseId - 2), 80));
  }
});
