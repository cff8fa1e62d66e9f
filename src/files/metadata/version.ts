import { toHex, utf8Length } from '../../base/bytes.ts';
import type { Environment } from '../../base/environment.ts';
import { type ContentId, isContentId } from '../chunks/content.ts';
import { fileLimits } from '../limits.ts';

/** What a path holds. */
export interface Entry {
  readonly kind: 'file' | 'directory' | 'link' | 'deleted';
  /** Absent if the file is empty. */
  readonly content?: ContentId;
  readonly executable?: true;
  readonly modifiedMs?: number;
  readonly target?: string;
  /** A WebDAV client's custom properties, as XML by name. */
  readonly properties?: Readonly<Record<string, string>>;
}

export interface Version extends Entry {
  /** Sorts after the id of its parent version. */
  readonly id: string;
  /** Its author's member id. */
  readonly by: string;
  readonly atMs: number;
  /** The versions that it replaces, its parent first. */
  readonly after: readonly string[];
  /** The id of a version from which only the time or the properties differ. Such a change never makes a conflict copy. */
  readonly minorOf?: string;
  /** Its content was already current under some path, as in a rename, so it needs no new copies. */
  readonly isCarried?: true;
  readonly movedFrom?: string;
  readonly conflictOf?: string;
}

/** Enough to span a long run of edits that wait for a second copy. */
const maxAncestors = 100;
/** After a committed parent, a version lists only enough ancestors for a folder that is a little behind. */
export const keptAncestors = 4;

export function isAlike(one: Entry | undefined, other: Entry | undefined): boolean {
  return (
    (one?.kind ?? 'deleted') === (other?.kind ?? 'deleted') &&
    one?.content === other?.content &&
    one?.target === other?.target &&
    one?.executable === other?.executable
  );
}

export function entryOf({
  kind,
  content,
  executable,
  modifiedMs,
  target,
  properties,
}: Entry): Entry {
  return { kind, content, executable, modifiedMs, target, properties };
}

export type Parent = Entry &
  Pick<Version, 'id'> &
  Partial<Pick<Version, 'after' | 'minorOf'>> & {
    /** The parent is still an offer, or is current only tentatively. */
    readonly isUnsettled?: boolean;
  };

export function nextVersion(
  entry: Entry & Pick<Version, 'movedFrom' | 'conflictOf' | 'isCarried'>,
  parent: Parent | undefined,
  by: string,
  environment: Environment,
): Version {
  const atMs = Math.max(0, Math.floor(environment.nowMs()));
  const order = Math.max(atMs, parent?.id ? Number.parseInt(parent.id.slice(0, 9), 36) + 1 : 0);
  const version = {
    ...entry,
    id: order.toString(36).padStart(9, '0') + toHex(environment.randomBytes(4)),
    by,
    atMs,
    after: parent?.id ? ancestorsOf(parent) : [],
    // Never minor to an unsettled parent: if this change were dropped in a conflict, the parent's edit would go with it.
    minorOf:
      parent?.id && entry.kind !== 'deleted' && isAlike(entry, parent)
        ? (parent.minorOf ?? (parent.isUnsettled ? undefined : parent.id))
        : undefined,
  };
  return withoutBlanks(version) as Version;
}

/** However long a run of edits is, it still names the final version that it began from. */
function ancestorsOf({ id, after = [], isUnsettled }: Parent): string[] {
  const all = [id, ...after];
  if (!isUnsettled) return all.slice(0, keptAncestors);
  return all.length <= maxAncestors
    ? all
    : [...all.slice(0, maxAncestors - keptAncestors), ...all.slice(-keptAncestors)];
}

export function withoutBlanks<T extends object>(fields: T): T {
  return Object.fromEntries(Object.entries(fields).filter(([, value]) => value !== undefined)) as T;
}

export const isVersionId = (text: unknown): text is string =>
  typeof text === 'string' && /^[0-9a-z]{9}[0-9a-f]{8}$/.test(text);

export const isLinkTarget = (text: unknown): text is string =>
  typeof text === 'string' &&
  text !== '' &&
  !text.includes('\0') &&
  utf8Length(text) <= fileLimits.maxTargetBytes;

/** Any member that may write can put anything in these rows. What is not a version is ignored. */
export function isVersion(value: unknown): value is Version {
  const {
    id,
    by,
    atMs,
    after,
    kind,
    content,
    target,
    modifiedMs,
    properties,
    movedFrom,
    conflictOf,
    minorOf,
  } = Object(value);
  const isTime = (ms: unknown): boolean => typeof ms === 'number' && Math.abs(ms) <= 8.64e15;
  const isText = (text: unknown): boolean => text === undefined || typeof text === 'string';
  return (
    isVersionId(id) &&
    typeof by === 'string' &&
    isTime(atMs) &&
    (modifiedMs === undefined || isTime(modifiedMs)) &&
    Array.isArray(after) &&
    ['file', 'directory', 'link', 'deleted'].includes(kind) &&
    (content === undefined || (kind === 'file' && isContentId(content))) &&
    (kind === 'link' ? isLinkTarget(target) : target === undefined) &&
    [movedFrom, conflictOf, minorOf, ...Object.values(Object(properties))].every(isText)
  );
}
