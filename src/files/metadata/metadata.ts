// The rows about files, as the tentative view has them, kept in memory by a watch.
import type { Environment } from '../../base/environment.ts';
import { WatchOverflowError } from '../../base/errors.ts';
import type { Client } from '../../database/client.ts';
import { reservedKey, reservedText } from '../../machine/keys.ts';
import { type ContentId, isContentId } from '../chunks/content.ts';
import { flawInPath, parentOf } from '../paths.ts';
import {
  type Claim,
  type Coding,
  defaultSettings,
  type FileSettings,
  isCoding,
  present,
  settingsIn,
} from './rows.ts';
import { isVersion, type Version } from './version.ts';

export interface MetadataListener {
  onPath?(path: string): void;
  onContent?(content: ContentId): void;
  onSettings?(): void;
}

function setIn<K, Inner, V>(
  maps: Map<K, Map<Inner, V>>,
  key: K,
  inner: Inner,
  value: V | undefined,
): void {
  const map = maps.get(key) ?? new Map<Inner, V>();
  if (value === undefined) map.delete(inner);
  else map.set(inner, value);
  if (map.size > 0) maps.set(key, map);
  else maps.delete(key);
}

export class FileMetadata {
  /** The current version of each path, including deletions. */
  readonly names: Map<string, Version> = new Map();
  /** The offers: versions that wait to become current, by path and then by id. */
  readonly offers: Map<string, Map<string, Version>> = new Map();
  readonly claims: Map<ContentId, Map<string, Claim>> = new Map();
  readonly codings: Map<ContentId, Coding> = new Map();
  /** The contents that each fragment is a part of. */
  readonly wholesOf: Map<ContentId, Map<ContentId, true>> = new Map();
  /** The paths whose names or offers hold each content, and how many times. */
  readonly uses: Map<ContentId, Map<string, number>> = new Map();
  /** The paths whose current version is still tentative. */
  readonly tentative: Set<string> = new Set();
  /** Of each directory, the paths directly in it that hold something, or have something beneath them. */
  readonly children: Map<string, Map<string, true>> = new Map();
  readonly listeners: Set<MetadataListener> = new Set();
  settings: FileSettings = defaultSettings;
  /** The claims that a pending write has made, each as its content, a slash and its member. */
  readonly #pendingClaims = new Set<string>();
  readonly #client: Client;
  readonly #environment: Environment;
  readonly #closing = new AbortController();
  #loading: Promise<void> = Promise.resolve();

  constructor(client: Client, environment: Environment) {
    this.#client = client;
    this.#environment = environment;
  }

  open(): Promise<void> {
    const range = { prefix: reservedKey(present), keyEncoding: 'bytes' } as const;
    const changes = this.#client.local.watch<unknown, Uint8Array>({
      ...range,
      signal: this.#closing.signal,
    });
    this.#loading = (async (): Promise<void> => {
      for await (const { key, value, committed } of this.#client.local.list<unknown, Uint8Array>(
        range,
      ))
        this.#apply(reservedText(key), value, committed);
    })();
    const follow = async (): Promise<void> => {
      for await (const { key, value, committed } of changes)
        this.#apply(reservedText(key), value, committed);
    };
    // Reload after an overflow. Any other failure is the replica's, and every call to it reports that.
    this.#loading
      .then(follow)
      .catch((error: unknown) => error instanceof WatchOverflowError && this.#reload());
    return this.#loading;
  }

  /** Resolves once this reflects every write that the replica has taken. One event-loop turn drains the watch. */
  async refresh(): Promise<void> {
    for (let loading: Promise<void> | undefined; loading !== this.#loading; ) {
      loading = this.#loading;
      await loading;
      await this.#environment.nextTurn();
    }
  }

  /** Oldest first. */
  offersAt(path: string): Version[] {
    return [...(this.offers.get(path)?.values() ?? [])].sort((a, b) => (a.id < b.id ? -1 : 1));
  }

  latestOffer(path: string, member: string): Version | undefined {
    return this.offers.has(path)
      ? this.offersAt(path).findLast(({ by }) => by === member)
      : undefined;
  }

  isClaimPending(content: ContentId, member: string): boolean {
    return this.#pendingClaims.has(`${content}/${member}`);
  }

  close(): void {
    this.#closing.abort();
  }

  #reload(): void {
    const { names, offers, claims, codings, wholesOf, uses, tentative, children } = this;
    for (const rows of [names, offers, claims, codings, wholesOf, uses, tentative, children])
      rows.clear();
    this.#pendingClaims.clear();
    this.#apply(`${present}settings/`, undefined, true);
    this.open().catch(() => {});
  }

  #apply(key: string, value: unknown, isCommitted: boolean): void {
    const [table, rest] = splitAt(key.slice(present.length));
    if (table === 'name' && rest.endsWith('/'))
      this.#setName(rest.slice(0, -1), value, isCommitted);
    else if (table === 'offer') this.#setOffer(...splitAt(rest), value);
    else if (table === 'claim') this.#setClaim(...splitAt(rest), value, isCommitted);
    else if (table === 'coding' && isContentId(rest)) this.#setCoding(rest, value);
    else if (table === 'settings') {
      this.settings = settingsIn(value);
      for (const listener of this.listeners) listener.onSettings?.();
    }
  }

  #setName(path: string, value: unknown, isCommitted: boolean): void {
    if (flawInPath(path) !== undefined) return;
    const [before, after] = [this.names.get(path), isVersion(value) ? value : undefined];
    if (after) this.names.set(path, after);
    else this.names.delete(path);
    if (isCommitted) this.tentative.delete(path);
    else this.tentative.add(path);
    this.#notePath(path, before, after);
  }

  #setOffer(member: string, rest: string, value: unknown): void {
    const [id, path] = splitAt(rest);
    const before = this.offers.get(path)?.get(id);
    if (flawInPath(path) !== undefined || (before && before.by !== member)) return;
    const after = isVersion(value) && value.id === id && value.by === member ? value : undefined;
    setIn(this.offers, path, id, after);
    this.#notePath(path, before, after);
  }

  #setClaim(content: string, member: string, value: unknown, isCommitted: boolean): void {
    if (!isContentId(content)) return;
    if (isCommitted || value === undefined) this.#pendingClaims.delete(`${content}/${member}`);
    else this.#pendingClaims.add(`${content}/${member}`);
    setIn(this.claims, content, member, value === 'full' || value === 'cache' ? value : undefined);
    this.#noteContent(content);
  }

  #setCoding(content: ContentId, value: unknown): void {
    const [before, after] = [this.codings.get(content), isCoding(value) ? value : undefined];
    if (after) this.codings.set(content, after);
    else this.codings.delete(content);
    for (const fragment of before?.fragments ?? [])
      setIn(this.wholesOf, fragment, content, undefined);
    for (const fragment of after?.fragments ?? []) setIn(this.wholesOf, fragment, content, true);
    for (const one of [content, ...(before?.fragments ?? []), ...(after?.fragments ?? [])])
      this.#noteContent(one);
  }

  #notePath(path: string, before: Version | undefined, after: Version | undefined): void {
    for (const [content, change] of [
      [before?.content, -1],
      [after?.content, 1],
    ] as const) {
      if (content === undefined) continue;
      setIn(
        this.uses,
        content,
        path,
        (this.uses.get(content)?.get(path) ?? 0) + change || undefined,
      );
      this.#noteContent(content);
    }
    for (let at = path; at !== ''; at = parentOf(at)) {
      const versions = [this.names.get(at), ...(this.offers.get(at)?.values() ?? [])];
      const isHeld = this.children.has(at) || versions.some((one) => one && one.kind !== 'deleted');
      if (isHeld === (this.children.get(parentOf(at))?.has(at) ?? false)) break;
      setIn(this.children, parentOf(at), at, isHeld || undefined);
    }
    for (const listener of this.listeners) listener.onPath?.(path);
  }

  #noteContent(content: ContentId): void {
    for (const listener of this.listeners) listener.onContent?.(content);
  }
}

function splitAt(text: string): [string, string] {
  const slash = text.indexOf('/');
  return slash < 0 ? [text, ''] : [text.slice(0, slash), text.slice(slash + 1)];
}
