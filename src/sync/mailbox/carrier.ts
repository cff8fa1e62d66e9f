import { LimitError } from '../../base/errors.ts';
import { limits } from '../../base/limits.ts';
import { grouped } from '../../base/words.ts';

export interface Item {
  readonly name: string;
  readonly size: number;
  /** Differs when the content may. */
  readonly version: string;
}

/** Anywhere that parcels can be read from. Nothing that it says is trusted. */
export interface Source {
  /** It may leave out what is new, and name what is gone. */
  list(): Promise<Item[]>;
  /** Undefined if it is not there after all, and an error if it alone cannot be read. It may stop past the longest parcel. */
  get(name: string): Promise<Uint8Array | Error | undefined>;
}

/** A folder, a bucket or a relay. A name is written once. */
export interface Carrier extends Source {
  /** Gives the item's version. */
  put(name: string, bytes: Uint8Array): Promise<string>;
  /** It need not be there. */
  delete(name: string): Promise<void>;
  /** How often a standing peer looks. */
  readonly pollMs: number;
  /** Set by a standing peer, and called if the carrier knows of a change. */
  onChange?: () => void;
  close(): void;
}

export function refuseLongListing(
  count: number,
  place: string,
  max: number = limits.maxMailboxItems,
): void {
  if (count > max)
    throw new LimitError(
      `${place} holds more than ${grouped(max)} files. Give the space a place of its own.`,
    );
}
