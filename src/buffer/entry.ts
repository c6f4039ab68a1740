// A message as the ring and the history hold it, and as their readers see it.
import type { Packed } from "../bsread/packed.js";
import type { Position, Task } from "../transport/replay-protocol.js";

/** What is indexed of each message. */
export interface Mark extends Position {
  /** In the buffer's time, which never steps. `Clock` tells what time of day that was. */
  arrival: number;
  pulseId: number;
}

export interface Entry extends Mark {
  packed: Packed;
}

/** A test for the messages of the backlog which, once one has passed it, all later ones pass. */
export type Goal = (mark: Mark) => boolean;

export interface ReaderState {
  name: string;
  task?: Task;
  /** The next seq it will be sent. Null until it has asked for a range. */
  cursor: number | null;
  pulseId: number | null;
  /** The messages that it has passed over because they were gone. */
  lost: number;
  /** Whether the start of its range was gone. */
  beganLate?: boolean;
  /** On the steady clock. A PUSH client says nothing. */
  heardAt?: number;
}
