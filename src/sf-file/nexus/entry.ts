// Writes a NeXus tree into a file whose rows are all there. It only refers to them, so /data stays as it is.
import type { Hdf5File } from "../../hdf5/file.js";
import type { Value } from "../../hdf5/types.js";
import type { View } from "../../hdf5/views.js";
import { DIFFERS } from "../names.js";
import { scanChannel } from "../read/scan.js";
import type { ScannedChannel } from "../read/scanned.js";
import { channelGroups } from "../read/structure.js";
import { automaticTree } from "./automatic.js";
import { inCommon, type Plot, plotOf, viewOf } from "./plot.js";
import { entryTimes } from "./span.js";
import { convert, type Field, type Nexus, type Node, type Tree } from "./template.js";

/** An attribute has room for about 4,000 texts. */
const MAX_LISTED_PROBLEMS = 1000;

type Group = Extract<Node, { kind: "group" }>;

class TreeWriter {
  readonly problems: string[] = [];
  /** The channels that have values, by their names. */
  private readonly channels = new Map<string, ScannedChannel>();
  private times: Record<string, string> | undefined;

  constructor(
    private readonly file: Hdf5File,
    private readonly parameters: Record<string, string>,
  ) {
    for (const group of channelGroups(file)) {
      const channel = scanChannel(file, group);
      const name = this.channels.has(group.name) ? group.path.slice("/data/".length) : group.name;
      if (channel.datasets.has("data")) this.channels.set(name, channel);
    }
  }

  write(nexus: Nexus): void {
    const { file, problems } = this;
    const tree = nexus === "auto" ? automaticTree([...this.channels.keys()], file.list("/general")) : nexus;
    this.addTree("", tree);
    const [name, entry] = tree.find(([, node]) => node.kind === "group" && node.nxClass === "NXentry") ?? [];
    if (name && entry?.kind === "group" && file.list("/").includes(name)) {
      this.attribute("/", { NX_class: "NXroot", default: name });
      if (problems.length > 0 && !("template_problems" in entry.attributes))
        this.attribute(`/${name}`, { template_problems: problems.slice(0, MAX_LISTED_PROBLEMS) });
    }
    file.finishViews();
  }

  /** Returns the name of the first group that leads a viewer to a plot. Channels in `plots` are shown, not linked. */
  private addTree(parent: string, tree: Tree, plots?: Map<string, Plot>): string | undefined {
    let shown: string | undefined;
    for (const [name, node] of tree) {
      const path = `${parent}/${name}`;
      if (node.kind === "group") {
        if (this.addGroup(path, node)) shown ??= name;
      } else if (node.kind === "path") this.file.link(path, node.target);
      else if (node.kind === "link") {
        const plot = plots?.get(node.channel);
        const group = this.channels.get(node.channel)?.path;
        if (plot) this.show(path, viewOf(plot, node.dataset));
        else if (group) this.file.link(path, `${group}/${node.dataset}`);
        else this.leaveOut(path, node.channel);
      } else {
        const value = node.kind === "constant" ? node.value : this.valueFor(path, node);
        if (value === undefined) continue;
        this.file.createValue(path, value);
        this.attribute(path, node.attributes);
      }
    }
    return shown;
  }

  /** Returns whether the group is a plot, or leads to one. */
  private addGroup(path: string, group: Group): boolean {
    const { nxClass, children, attributes, channel } = group;
    if (channel !== undefined) return this.addPlot(path, group, channel);
    const plots = nxClass === "NXdata" ? this.plotsIn(path, children) : undefined;
    if (plots === null) return false;
    this.file.createGroups([path]);
    if (nxClass === "NXentry") {
      this.times ??= entryTimes(this.file, [...this.channels.values()]);
      for (const [name, time] of Object.entries(this.times))
        if (!children.some(([given]) => given === name)) this.file.createValue(`${path}/${name}`, time);
    }
    const shown = this.addTree(path, children, plots);
    this.attribute(path, { NX_class: nxClass, ...(shown && { default: shown }), ...attributes });
    return shown !== undefined || ("signal" in attributes && this.file.list(path).includes(String(attributes.signal)));
  }

  /** A group with the channel's values against their pulse ids. Returns whether a viewer can draw it. */
  private addPlot(path: string, { nxClass, attributes }: Group, channel: string): boolean {
    const plot = this.plotFor(path, channel);
    if (!plot) {
      this.leaveOut(path, channel);
      return false;
    }
    this.file.createGroups([path]);
    for (const name of ["data", "pulse_id"]) this.show(`${path}/${name}`, viewOf(plot, name));
    this.file.createValue(`${path}/title`, channel);
    const { type, shape } = plot.format;
    const drawn = {
      NX_class: nxClass,
      signal: "data",
      axes: ["pulse_id", ...shape.map(() => ".")],
      pulse_id_indices: 0n,
    };
    const text = { NX_class: nxClass === "NXdata" ? "NXcollection" : nxClass };
    this.attribute(path, { ...(type === "string" ? text : drawn), ...attributes });
    return nxClass === "NXdata" && type !== "string";
  }

  /** For an NXdata that the template puts together itself: its channels, row for row at the same pulses. Null if there are none. */
  private plotsIn(path: string, children: Tree): Map<string, Plot> | null {
    const plots = new Map<string, Plot>();
    for (const channel of new Set(children.flatMap(([, node]) => (node.kind === "link" ? node.channel : [])))) {
      const plot = this.plotFor(path, channel);
      if (plot) plots.set(channel, plot);
    }
    const cut = inCommon(this.file, [...plots.values()]);
    if (cut) return new Map([...plots.keys()].map((channel, at) => [channel, cut[at]]));
    this.problems.push(`${path} is left out: the channels ${[...plots.keys()].join(", ")} have no pulse in common`);
    return null;
  }

  private plotFor(path: string, channel: string): Plot | null {
    const scanned = this.channels.get(channel);
    const plot = scanned ? plotOf(this.file, scanned) : null;
    if (plot?.partial)
      this.problems.push(`${path} has only those values of ${channel} that fit its last shape and type`);
    return plot;
  }

  /** A view that would show one dataset just as it is becomes a link to it. */
  private show(path: string, view: View): void {
    const [{ path: source, shape, runs }, ...others] = view.sources;
    const alike = others.length === 0 && shape.length === view.format.shape.length;
    if (alike && runs[0][1] === this.file.describe(source).rows) this.file.link(path, source);
    else this.file.createView(path, view);
  }

  private valueFor(path: string, { key, type, fallback }: Field): Value | undefined {
    if (this.parameters[key] === DIFFERS) {
      this.problems.push(`${path} is left out: the parameter ${key} ${DIFFERS}`);
      return undefined;
    }
    const value = Object.hasOwn(this.parameters, key) ? convert(this.parameters[key], type) : fallback;
    if (value === undefined) this.problems.push(`${path} is left out: the parameter ${key} was not given`);
    if (value !== null) return value;
    this.problems.push(`${path} is stored as text: the parameter ${key} is not of the type ${type}`);
    return this.parameters[key];
  }

  private leaveOut(path: string, channel: string): void {
    this.problems.push(`${path} is left out: the channel ${channel} has no value`);
  }

  private attribute(path: string, attributes: Record<string, Value>): void {
    for (const [name, value] of Object.entries(attributes)) this.file.setAttribute(path, name, value);
  }
}

/** Returns what the template asked for and did not get. */
export function writeNexus(file: Hdf5File, nexus: Nexus, parameters: Record<string, string>): string[] {
  const writer = new TreeWriter(file, parameters);
  writer.write(nexus);
  return writer.problems;
}
