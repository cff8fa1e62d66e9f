import type { Row } from '../base/range.ts';
import type { Verification } from '../replica/recovery/verify.ts';
import type { Demand, ParcelHandler, SessionHandler, SessionPort } from '../sync/service-port.ts';
import type { Caller, Calls } from './calls.ts';

/**
 * What a service says in place of an answer. With `nothing to add`, the replica's own answer is
 * complete as far as this service goes. With `not covered`, the service holds something that the
 * answer leaves out, which is a known gap.
 */
export type NoAnswer = 'nothing to add' | 'not covered';

/** The fields of a database's status that a service may amend. */
export interface Health {
  pending: number;
  waitingFor: string[];
  alarms: string[];
  summary: string;
}

/**
 * Something that runs beside a replica. It reaches the replica only through `Replica` and the
 * interfaces in replica/port.ts. The five members after the name are required, so that no service can
 * hold data that the product forgets to ask about.
 */
export interface Service {
  /** Unique within a database. Extensions share these names, and may not have a space in theirs. */
  readonly name: string;

  /**
   * Gives, in sorted pages of at most 1 MiB, what the service stores outside the replica's store. After a
   * restore it finds each row there under `serviceKey(name, key)`. Its rows in the store are backed up anyway.
   */
  readonly backup: NoAnswer | ((signal: AbortSignal | undefined) => AsyncIterable<readonly Row[]>);
  /** Checks what the service stores, and returns `found` with that added. */
  readonly verify:
    | NoAnswer
    | ((found: Verification, signal: AbortSignal | undefined) => Promise<Verification>);
  /** Returns the status, with what is pending or amiss in the service added. */
  readonly status: NoAnswer | (<Status extends Health>(status: Status) => Promise<Status>);
  /** The service's part of a bundle, and of a mailbox. */
  readonly bundle: NoAnswer | ParcelHandler;
  /**
   * Rejects if the named member may not leave, or be removed. It returns undefined if it has nothing to
   * check just now, so that the removal keeps its place among the caller's writes.
   */
  readonly checkRemoval: NoAnswer | ((member: string) => Promise<void> | undefined);

  /** Returns the calls that it intercepts. `next` leads through the services opened earlier, to the replica. */
  wrap?(next: Calls, caller: Caller): Partial<Calls>;
  /** Is called for each session with a peer, including those that began before the service did. */
  attach?(port: SessionPort): SessionHandler | undefined;
  readonly demand?: Demand;
  /** Puts among the replica's rejected writes those of this member's that were rejected elsewhere. */
  gatherRejections?(): Promise<void> | undefined;
  /** Rejects if it could not go on while these members, given by id, are left behind by an upgrade. */
  checkAbsence?(members: readonly string[]): Promise<void> | undefined;
  compact?(): Promise<void> | undefined;
  /** Is called after its sessions have been ended, while the replica and all earlier services still work. */
  close?(): Promise<unknown> | undefined;
}
