// Where shared files lie among a space's keys. docs/formats.md has the table.
import { reservedKey } from '../../machine/keys.ts';
import { type ContentId, isContentId } from '../chunks/content.ts';
import { fileLimits } from '../limits.ts';

/** The prefix of every row but the history, which is not held in memory. */
export const present = 'files/now/';
export const history = 'files/past/';

/** It ends in a slash, so that one prefix covers a path and all beneath it, and no other. */
export const nameKey = (path: string): Uint8Array =>
  reservedKey(`${present}name/${path ? `${path}/` : ''}`);
/** Each offer has its own key, so an author who wrongly thinks that an earlier one is settled cannot overwrite it. */
export const offerKey = (path: string, { by, id }: { by: string; id: string }): Uint8Array =>
  reservedKey(`${present}offer/${by}/${id}/${path}`);
export const claimKey = (content: ContentId, member: string): Uint8Array =>
  reservedKey(`${present}claim/${content}/${member}`);
export const codingKey = (content: ContentId): Uint8Array =>
  reservedKey(`${present}coding/${content}`);
export const settingsKey: Uint8Array = reservedKey(`${present}settings/`);
export const versionKey = (path: string, id = ''): Uint8Array =>
  reservedKey(`${history}${path}\0${id}`);

/** A member's promise that it stores all of a content. A `cache` claim may be released to make room. */
export type Claim = 'full' | 'cache';

export interface Coding {
  readonly needed: number;
  readonly fragments: readonly ContentId[];
  /** The member that is to keep each fragment. */
  readonly members: readonly string[];
}

export function isCoding(value: unknown): value is Coding {
  const { needed, fragments, members } = Object(value);
  return (
    Array.isArray(fragments) &&
    Array.isArray(members) &&
    fragments.length === members.length &&
    fragments.every(isContentId) &&
    isScheme({ needed, count: fragments.length })
  );
}

export interface Scheme {
  readonly needed: number;
  readonly count: number;
}

export function isScheme(value: unknown): value is Scheme {
  const { needed, count } = Object(value);
  return (
    Number.isInteger(needed) &&
    Number.isInteger(count) &&
    needed >= 1 &&
    needed < count &&
    count <= fileLimits.maxFragments
  );
}

/** Settings that apply to the whole space. */
export interface FileSettings {
  /** On how many members a version's chunks must be before it commits, if there are so many that may write. */
  readonly copies: number;
  /** For how long a version is kept after it is replaced. */
  readonly keepDays: number;
  /** How many replaced versions of one path are kept, at most. */
  readonly keepVersions: number;
  /** Any `needed` of `count` fragments give a file. */
  readonly coding?: Scheme;
}

export const defaultSettings: FileSettings = { copies: 2, keepDays: 30, keepVersions: 100 };

export function settingsIn(value: unknown): FileSettings {
  const given = Object(value);
  const whole = (name: Exclude<keyof FileSettings, 'coding'>, least: number): number =>
    Number.isSafeInteger(given[name]) && given[name] >= least ? given[name] : defaultSettings[name];
  return {
    copies: whole('copies', 1),
    keepDays: whole('keepDays', 0),
    keepVersions: whole('keepVersions', 0),
    ...(isScheme(given.coding) && { coding: given.coding }),
  };
}
