// Gives each channel a group of its own under /data, whatever it is called and whoever else has that name.
import type { Hdf5File } from "../../hdf5/file.js";
import type { Attributes } from "../../hdf5/reader.js";
import { freeName, linkName, storable } from "../names.js";
import { type ChannelGroup, channelGroups } from "../read/structure.js";
import type { Place } from "./channel/dataset.js";

export const MAX_GROUPS = 100_000;

type Group = Place & ChannelGroup;

/** Unless they are `editable`, their datasets cannot be renamed or removed. */
export class ChannelGroups {
  private readonly byPath = new Map<string, Group>();

  constructor(
    private readonly file: Hdf5File,
    private readonly severalStreams: boolean,
    private readonly editable = true,
  ) {
    for (const group of channelGroups(file)) this.byPath.set(group.path, { ...group, file });
  }

  /**
   * Creates a group for each name, or gives null once the file has too many. Of streams that share a name, the
   * first on the command line keeps it, whichever sends first, and stream n gets `name@n`.
   */
  create(stream: number, names: readonly string[]): (Place | null)[] {
    const created: string[] = [];
    const swaps = new Map<string, string>();
    const moved: Group[] = [];
    const groups = names.map((name) => {
      if (this.byPath.size >= MAX_GROUPS) return null;
      const wanted = `/data/${linkName(name)}`;
      const holder = this.byPath.get(wanted);
      const group = { file: this.file, path: wanted, name, stream };
      const yielding = holder && holder.stream > stream ? holder : group;
      if (holder) yielding.path = freeName(`${wanted}@${yielding.stream}`, this.byPath);
      if (yielding === holder) {
        const [from, to] = [wanted, holder.path].map((path) => path.slice("/data/".length));
        swaps.set(from, to).set(to, from);
        moved.push(holder);
      }
      this.byPath.set(group.path, group).set(yielding.path, yielding);
      created.push(yielding.path);
      return group;
    });
    this.file.createGroups(created, this.editable);
    this.file.relink("/data", swaps);
    for (const group of groups) if (group) this.file.setAttributes(group.path, this.attributesOf(group));
    for (const group of moved)
      this.file.setAttributes(group.path, this.attributesOf(group), this.file.attributes(group.path));
    return groups;
  }

  private attributesOf({ path, name, stream }: Group): Attributes {
    // JSON carries the names that a C string cannot.
    const renamed = path !== `/data/${name}` && { name: storable(name), name_json: JSON.stringify(name) };
    return { ...renamed, ...(this.severalStreams && { stream }) };
  }
}
