import assert from "node:assert/strict";
import { hostname } from "node:os";
import { test } from "node:test";
import { parseAddress } from "../../dist/src/transport/address.js";
import { areApart, sourceNames } from "../../dist/src/transport/source-names.js";

const namesOf = ([typed, ip]) => sourceNames(parseAddress(typed), ip);

test("a source is known again by its name or by its IP address, and only with its port", () => {
  for (const [a, b, apart] of [
    [["IOC:9999"], ["ioc:9999", "192.0.2.1"], false],
    [["ioc.example:9999", "192.0.2.1"], ["192.0.2.1:9999"], false],
    [["localhost:9999", "127.0.0.1"], [`${hostname()}:9999`], false],
    [["ioc:9999", "192.0.2.1"], ["ioc:9998", "192.0.2.1"], true],
    [["ioc:9999", "192.0.2.1"], ["cam:9999", "192.0.2.2"], true],
    [["ipc:///run/a"], ["ipc:///run/b"], true],
  ])
    assert.equal(areApart(namesOf(a), namesOf(b)), apart, `${a} and ${b}`);
  assert.ok(!namesOf(["127.0.0.1:9999"]).includes("127.0.0.1:9999"), "another host's loopback is another source");
  assert.equal(areApart([], namesOf(["ioc:9999"])), false);
});
