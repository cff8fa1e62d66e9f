// What a member runs, and how it tells the others. docs/upgrades.md has the rules.
import { VersionError } from '../base/errors.ts';

export interface Software {
  /** Three numbers with dots between them. */
  readonly version: string;
  /** The highest edition that it supports. It supports every earlier one too. */
  readonly edition: number;
}

/** A test holds the version to that of package.json. */
export const thisSoftware: Software = { version: '0.2.0', edition: 2 };

/** It announces nothing, so that is what silence means. */
export const firstRelease: Software = { version: '0.1.0', edition: 1 };

export interface Announcement extends Software {
  /** Its author has lost what some members announced, so each is to announce again. */
  readonly asks?: boolean;
}

/** As long as a feed's id, in whose place a block carries it. */
export const announcementBytes = 8;

export function encodeAnnouncement({ edition, version, asks }: Announcement): Uint8Array {
  const parts = version.split('.').flatMap((part) => [Number(part) >> 8, Number(part) & 255]);
  return Uint8Array.of(edition, asks ? 1 : 0, ...parts);
}

export function decodeAnnouncement(bytes: Uint8Array): Announcement {
  if (bytes.length < announcementBytes) return firstRelease;
  const part = (at: number): number => 256 * (bytes[at] as number) + (bytes[at + 1] as number);
  return {
    edition: bytes[0] as number,
    version: `${part(2)}.${part(4)}.${part(6)}`,
    asks: ((bytes[1] as number) & 1) === 1,
  };
}

export function newerEditionError(edition: number, software: Software): VersionError {
  return new VersionError(
    `The space uses edition ${edition}, and this Quorate (${software.version}) supports only up to edition ${software.edition}. Update Quorate here. Nothing is lost: pending writes commit afterwards.`,
  );
}
