import { demand } from './history.ts';

// The bounds that docs/limits.md and docs/protocol.md state, repeated so that a change there shows here.
const MiB = 1 << 20;
const maxOpenSlots = 9;
const maxWaitingBytes = 32 * MiB;
/** The window, and one frame of the largest blocks that the simulated clients make. */
const maxBytesInFlight = 4 * MiB + 1.5 * MiB;

export interface Queues {
  readonly openSlots: number;
  readonly waitingBytes: number;
  readonly pendingOperations: number;
  readonly openReceipts: number;
}

export function checkQueues(machine: string, { openSlots, waitingBytes }: Queues): void {
  demand(openSlots <= maxOpenSlots, () => `${machine} holds ballots for ${openSlots} open slots`);
  demand(
    waitingBytes <= maxWaitingBytes,
    () => `${waitingBytes} bytes of blocks wait on ${machine}`,
  );
}

export function checkBytesInFlight(bytes: number): void {
  demand(bytes <= maxBytesInFlight, () => `${bytes} bytes are on their way over one connection`);
}

/**
 * Once all is decided nothing is left over, save void ballots in slots yet to come, and blocks whose
 * predecessors were lost with their author.
 */
export function checkEmpty(machine: string, queues: Queues, isAnyoneLost: boolean): void {
  const left =
    queues.pendingOperations + queues.openReceipts + (isAnyoneLost ? 0 : queues.waitingBytes);
  demand(left === 0, () => `all is decided, yet ${machine} still holds ${JSON.stringify(queues)}`);
}
