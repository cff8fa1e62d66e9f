// What sessions, escrow and leases promise.
import type { IsOwed } from './bounds.ts';
import { demand, type History } from './history.ts';

export interface SessionWrite {
  readonly machine: string;
  /** What its session had written and read before. */
  readonly follows: readonly string[];
}

export interface SessionRead {
  readonly machine: string;
  readonly keys: ReadonlySet<string>;
  /** Empty for a read outside any session. */
  readonly written: readonly string[];
  readonly read: readonly string[];
}

export function checkSessions(
  writes: ReadonlyMap<string, SessionWrite>,
  reads: readonly SessionRead[],
  isOwed: IsOwed,
): void {
  for (const { machine, keys, written, read } of reads) {
    const owe = (earlier: readonly string[], what: string): void => {
      for (const key of earlier)
        demand(
          keys.has(key) || !isOwed(writes.get(key)?.machine ?? ''),
          () => `a read on ${machine} lacks ${key}, which ${what}`,
        );
    };
    owe(written, 'its session wrote');
    owe(read, 'its session has read');
    for (const key of keys)
      owe(writes.get(key)?.follows ?? [], `came before ${key} in its session`);
  }
}

/** Only the removal of its writer may undo a guarantee. */
export function checkGuarantees(ids: readonly string[], { outcomes }: History): void {
  for (const id of ids) {
    const outcome = outcomes.get(id)?.outcome ?? '';
    demand(
      !outcome.startsWith('rejected') || /removed|has left/.test(outcome),
      () => `${id} was guaranteed, yet it was ${outcome}`,
    );
  }
}

export interface Grant {
  readonly fence: number;
  readonly askedAt: number;
  readonly at: number;
}

/** All the leases overlap, so each ends before the next begins. */
export function checkFences(
  grants: readonly Grant[],
  writes: readonly { id: string; fence: number }[],
  { outcomes }: History,
): void {
  for (const grant of grants) {
    for (const other of grants) {
      demand(
        grant === other || grant.fence !== other.fence,
        () => `the fence ${grant.fence} was given twice`,
      );
      demand(
        other.at > grant.askedAt || other.fence < grant.fence,
        () => `the fence ${grant.fence} came after ${other.fence}`,
      );
    }
    for (const { id, fence } of writes) {
      const { outcome = '', at = 0 } = outcomes.get(id) ?? {};
      demand(
        fence >= grant.fence || at < grant.at || !outcome.startsWith('committed'),
        () => `${id} committed under lease ${fence}, after lease ${grant.fence} was given`,
      );
    }
  }
}
