// The tree that `--nexus auto` stands for: an entry with the parameters, and a group for each channel.
import type { Tree } from "./template.js";

const MAX_NAME_LENGTH = 63;

/** Makes each text a name that NeXus allows, and that is not taken. Texts that are such names already keep them. */
function withNames(texts: readonly string[], taken: string[] = []): [name: string, text: string][] {
  const allowed = (text: string): string =>
    text
      .replace(/\W/g, "_")
      .replace(/^(?=\d|$)/, "_")
      .slice(0, MAX_NAME_LENGTH);
  const kept = new Set(texts.filter((text) => allowed(text) === text && !taken.includes(text)));
  const names = new Set([...taken, ...kept]);
  return texts.map((text) => {
    let name = allowed(text);
    for (let copy = 2; names.has(name) && !kept.has(text); copy++)
      name = `${allowed(text).slice(0, MAX_NAME_LENGTH - `_${copy}`.length)}_${copy}`;
    names.add(name);
    return [name, text];
  });
}

/** `parameters` are the names of the datasets in /general. */
export function automaticTree(channels: readonly string[], parameters: readonly string[]): Tree {
  const group = (name: string, nxClass: string, children: Tree, channel?: string): Tree[number] => [
    name,
    { kind: "group", nxClass, children, attributes: {}, channel },
  ];
  const links: Tree = withNames(parameters).map(([name, link]) => [name, { kind: "path", target: `/general/${link}` }]);
  const plots = withNames(channels, ["start_time", "end_time", "parameters", "title"]).map(([name, channel]) =>
    group(name, "NXdata", [], channel),
  );
  return [group("entry", "NXentry", [group("parameters", "NXparameters", links), ...plots])];
}
