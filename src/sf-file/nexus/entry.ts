// Writes a NeXus tree into a file whose rows are all there. It only links to them, so /data stays as it is.
import type { Hdf5File } from "../../hdf5/file.js";
import type { Value } from "../../hdf5/types.js";
import { localIso } from "../../system/times.js";
import { freeName, streamGroup } from "../names.js";
import { channelGroups, readIds, readReport } from "../read/structure.js";
import { convert, type Field, type Nexus, type Node, type Tree } from "./template.js";

/** The times of the first row and the last by their main headers, or else those that were asked for, or now. */
function spanOf(file: Hdf5File): { start_time: string; end_time: string } {
  const report = readReport(file);
  const stamps = [...(report?.streams.keys() ?? [])].flatMap((stream) => {
    const path = `${streamGroup(stream)}/timestamp`;
    const rows = file.list(streamGroup(stream)).includes("timestamp") ? (file.describe(path).rows ?? 0) : 0;
    return rows > 0 ? [0, rows - 1].map((row) => readIds(file, path, row, 1)[0] / 1e6).filter((ms) => ms > 0) : [];
  });
  const asked = [report?.file.start_timestamp, report?.file.stop_timestamp].map((time) =>
    time ? 1000 * time : Date.now(),
  );
  const times = stamps.length > 0 ? stamps : asked;
  return { start_time: localIso(Math.min(...times)), end_time: localIso(Math.max(...times)) };
}

const constant = (value: Value): Node => ({ kind: "constant", value, attributes: {} });

class TreeWriter {
  readonly problems: string[] = [];
  /** The groups of the channels that have values, by their names. */
  private readonly channels = new Map<string, string>();
  private readonly groups: string[] = [];
  /** What is done once all groups exist, which HDF5 makes quickest in one go. */
  private readonly steps: (() => void)[] = [];

  constructor(
    private readonly file: Hdf5File,
    private readonly parameters: Record<string, unknown>,
  ) {
    const filled = (file.list("/").includes("data") ? channelGroups(file) : []).filter(({ path }) =>
      file.list(path).includes("data"),
    );
    for (const { name, path } of filled)
      this.channels.set(this.channels.has(name) ? path.slice("/data/".length) : name, path);
  }

  write(nexus: Nexus): void {
    const tree = nexus === "auto" ? this.automatic() : nexus;
    this.addTree("", tree);
    const entry = tree.find(([, node]) => node.kind === "group" && node.nxClass === "NXentry");
    if (entry) this.attribute("/", { NX_class: "NXroot", default: entry[0] });
    if (entry && this.problems.length > 0) this.attribute(`/${entry[0]}`, { template_problems: this.problems });
    this.file.createGroups(this.groups);
    for (const step of this.steps) step();
  }

  private automatic(): Tree {
    const names = new Set(["start_time", "end_time", "parameters"]);
    const plots = [...this.channels.keys()].map((channel): Tree[number] => {
      const name = freeName(channel.replace(/\W/g, "_").slice(0, 60) || "_", names);
      names.add(name);
      return [name, { kind: "group", nxClass: "NXdata", children: [], attributes: {}, channel }];
    });
    for (const name of this.file.list("/general")) this.link(`/entry/parameters/${name}`, `/general/${name}`);
    const children: Tree = [
      ["parameters", { kind: "group", nxClass: "NXparameters", children: [], attributes: {} }],
      ...plots,
    ];
    return [["entry", { kind: "group", nxClass: "NXentry", children, attributes: {} }]];
  }

  private addTree(parent: string, tree: Tree): void {
    for (const [name, node] of tree) {
      const path = `${parent}/${name}`;
      if (node.kind === "group") this.addGroup(path, node);
      else if (node.kind === "link") this.linkChannel(path, node.channel, node.dataset);
      else {
        const value = node.kind === "constant" ? node.value : this.valueFor(path, node);
        if (value === undefined) continue;
        this.steps.push(() => this.file.createValue(path, value));
        this.attribute(path, node.attributes);
      }
    }
  }

  private addGroup(path: string, { nxClass, children, attributes, channel }: Extract<Node, { kind: "group" }>): void {
    const source = channel === undefined ? undefined : this.groupOf(path, channel);
    if (channel !== undefined && !source) return;
    this.groups.push(path);
    const plot = source ? this.addPlot(path, channel as string, source) : {};
    const shown = this.firstPlot(children);
    this.attribute(path, { NX_class: nxClass, ...plot, ...(shown && { default: shown }), ...attributes });
    const given = new Set(children.map(([name]) => name));
    const times = nxClass === "NXentry" ? Object.entries(spanOf(this.file)).filter(([name]) => !given.has(name)) : [];
    this.addTree(path, [...times.map(([name, time]): Tree[number] => [name, constant(time)]), ...children]);
  }

  /** Returns the attributes that make the group a plot of the channel against its pulse ids. */
  private addPlot(path: string, channel: string, source: string): Record<string, Value> {
    for (const name of ["data", "pulse_id"]) this.link(`${path}/${name}`, `${source}/${name}`);
    this.steps.push(() => this.file.createValue(`${path}/title`, channel));
    const { shape } = this.file.describe(`${source}/data`).format;
    return { signal: "data", axes: ["pulse_id", ...shape.map(() => ".")], pulse_id_indices: 0n };
  }

  /** The child that a viewer is to open: the first plot of numbers, or the group that leads to one. */
  private firstPlot(children: Tree): string | undefined {
    return children.find(([, node]) => {
      if (node.kind !== "group") return false;
      if (node.channel === undefined) return "signal" in node.attributes || this.firstPlot(node.children);
      const source = this.channels.get(node.channel);
      return node.nxClass === "NXdata" && source && this.file.describe(`${source}/data`).format.type !== "string";
    })?.[0];
  }

  private valueFor(path: string, { key, type, fallback }: Field): Value | undefined {
    const given = Object.hasOwn(this.parameters, key) ? (this.parameters[key] ?? undefined) : undefined;
    const value = given === undefined ? fallback : convert(given, type);
    if (value === undefined) this.problems.push(`${path} is left out: the parameter ${key} was not given`);
    if (value !== null) return value;
    this.problems.push(`${path} is stored as text: the parameter ${key} is not of the type ${type}`);
    return convert(given, "string") as string;
  }

  private groupOf(path: string, channel: string): string | undefined {
    const group = this.channels.get(channel);
    if (!group) this.problems.push(`${path} is left out: the channel ${channel} has no value`);
    return group;
  }

  private linkChannel(path: string, channel: string, dataset: string): void {
    const group = this.groupOf(path, channel);
    if (group) this.link(path, `${group}/${dataset}`);
  }

  private link(path: string, target: string): void {
    this.steps.push(() => this.file.link(path, target));
  }

  private attribute(path: string, attributes: Record<string, Value>): void {
    for (const [name, value] of Object.entries(attributes))
      this.steps.push(() => this.file.setAttribute(path, name, value));
  }
}

/** Returns what the template asked for and did not get. */
export function writeNexus(file: Hdf5File, nexus: Nexus, parameters: Record<string, unknown>): string[] {
  const writer = new TreeWriter(file, parameters);
  writer.write(nexus);
  return writer.problems;
}
