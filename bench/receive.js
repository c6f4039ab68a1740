// The floor: zeromq receiving a number of messages, and doing nothing with them.
import { setImmediate as nextTurn } from "node:timers/promises";
import { Pull } from "zeromq";

const socket = new Pull({ receiveHighWaterMark: 32 });
socket.connect(process.argv[2]);
for (let left = Number(process.argv[3]); left > 0; left--) {
  await socket.receive();
  // Frames are freed only when the event loop turns.
  await nextTurn();
}
process.exit(0);
