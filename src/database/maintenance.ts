// The calls for when something has gone wrong. Their code loads on first use.
import type { Database } from './database.ts';
import { open } from './open.ts';
import type {
  OpenOptions,
  PassphraseOptions,
  RecoverOptions,
  RecoverResult,
  RepairOptions,
  RepairResult,
  RestoreOptions,
  StoreOptions,
} from './types.ts';

/**
 * Makes a replica from a backup, in a new or empty directory. It has the data and the pending
 * writes, and a new identity with no weight: the original may still be voting.
 */
export async function restore(
  directory: string,
  file: string,
  options: RestoreOptions & StoreOptions,
): Promise<Database> {
  await (await import('./recovery.ts')).restoreInto(directory, file, options);
  return open(directory, { passphrase: options.passphrase });
}

/** Gives a copied directory a new identity, as `restore` would. */
export async function rejoin(directory: string, options: RestoreOptions): Promise<Database> {
  await (await import('./recovery.ts')).rejoinIn(directory, options);
  return open(directory, { passphrase: options.passphrase });
}

/** Encrypts a directory, changes its passphrase, or with null takes the encryption off. The directory must not be open. */
export async function changePassphrase(
  directory: string,
  options: PassphraseOptions,
): Promise<void> {
  await (await import('./passphrase.ts')).changePassphraseIn(directory, options);
}

/** Declares that a directory was moved, and is no copy: the original is gone, and did nothing after the move. */
export async function moved(directory: string, options?: OpenOptions): Promise<void> {
  await (await import('./recovery.ts')).markMoved(directory, options);
}

/**
 * Rebuilds a damaged or forked replica from the member at `address`, keeping what only this one holds.
 * It keeps its identity if that is safe; otherwise it needs `name`. The directory must not be open.
 */
export async function repair(
  directory: string,
  address: string,
  options?: RepairOptions,
): Promise<RepairResult> {
  return (await import('./repair.ts')).repairIn(directory, address, options);
}

/**
 * For when a quorum is gone for good: makes this replica the only member of a new space, with its
 * data and its pending writes. What only the others hold is lost. The directory must not be open.
 */
export async function recover(directory: string, options: RecoverOptions): Promise<RecoverResult> {
  return (await import('./recovery.ts')).recoverIn(directory, options);
}
