// Says what to do when the build tools are missing. npm leaves them out of a global install from a git URL.
import { existsSync } from "node:fs";

if (!existsSync("node_modules/assemblyscript")) {
  console.error(`sf-bsread cannot be built here, as its build tools are not installed.
In a clone, run: npm ci
For the global commands from a git URL, run: npm install --global "./$(npm pack --silent git+URL)"`);
  process.exit(1);
}
