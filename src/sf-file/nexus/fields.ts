// Reads back the parameters that filled a template's fields. Those outside `general/` are stored nowhere else.
import type { Hdf5Reader } from "../../hdf5/reader.js";
import { readFields, readParameter } from "../read/parameters.js";
import type { Nexus, Tree } from "./template.js";

/** The values that the file has at the paths of this tree's fields, by their parameters' keys. */
function fieldsAt(file: Hdf5Reader, group: string, tree: Tree): [string, string][] {
  const links = new Set(file.list(group || "/"));
  return tree.flatMap(([name, node]): [string, string][] => {
    const path = `${group}/${name}`;
    if (!links.has(name)) return [];
    if (node.kind === "group") return file.isGroup(path) ? fieldsAt(file, path, node.children) : [];
    const parameter = node.kind === "parameter" && readParameter(file, path);
    return parameter ? [[node.key, parameter.text]] : [];
  });
}

/** The parameters that a file was given for its own template, and what it has at this template's fields, as text. */
export function recordedFields(file: Hdf5Reader, nexus: Nexus | null): Record<string, string> {
  const found = [...(Array.isArray(nexus) ? fieldsAt(file, "", nexus) : []), ...Object.entries(readFields(file, "/"))];
  return Object.fromEntries(found.filter(([key]) => !key.startsWith("general/")));
}
