// The flags that say what goes into a file, whether it is recorded or merged.
import { optional, several, text, toggle } from "../system/command.js";

export const fileFlags = {
  channels: several(
    "list",
    text,
    "write only these channels: names or globs, separated by commas, or a file of them; may be repeated",
  ),
  optional_channels: several(
    "list",
    text,
    "channels whose holes are listed, but do not make the file incomplete; given as for --channels",
  ),
  nexus: optional("auto|file", text, "add a NeXus entry: one with a plot for each channel, or one from this template"),
  overwrite: toggle("replace an existing file instead of moving it aside"),
};
