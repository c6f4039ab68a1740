// Reads back the parameters that filled a template's fields. Those outside `general/` are stored nowhere else.
import { Hdf5Reader } from "../../hdf5/reader.js";
import type { Nexus, Tree } from "./template.js";

/** The root's attribute that has these parameters as JSON, so that a template with other paths finds them too. */
export const PARAMETERS_ATTRIBUTE = "template_parameters";

/** The values that the file has at the paths of this tree's fields, by their parameters' keys. */
function fieldsAt(file: Hdf5Reader, group: string, tree: Tree): [string, string][] {
  const links = new Set(file.list(group || "/"));
  return tree.flatMap(([name, node]): [string, string][] => {
    const path = `${group}/${name}`;
    if (!links.has(name)) return [];
    if (node.kind === "group") return file.isGroup(path) ? fieldsAt(file, path, node.children) : [];
    if (node.kind !== "parameter" || !file.isDataset(path)) return [];
    const value = file.readText(path) ?? file.readNumbers(path);
    return value === null ? [] : [[node.key, Array.isArray(value) ? `[${value.join(", ")}]` : String(value)]];
  });
}

/** What these files recorded for the template's parameters, as text. The first file that has a parameter gives it. */
export function recordedFields(paths: readonly string[], nexus: Nexus | null): Record<string, string> {
  if (!Array.isArray(nexus)) return {};
  const found = paths.toReversed().flatMap((path) => {
    const file = Hdf5Reader.read(path);
    try {
      const given: Record<string, string> = JSON.parse(String(file.attributes("/")[PARAMETERS_ATTRIBUTE] ?? "{}"));
      return [...fieldsAt(file, "", nexus), ...Object.entries(given)];
    } finally {
      file.close();
    }
  });
  return Object.fromEntries(found.filter(([key]) => !key.startsWith("general/")));
}
