// Earlier versions: finding them, and letting go of those that are past their time.
import { reservedKey, reservedText } from '../machine/keys.ts';
import type { BranchJson } from '../machine/transaction-json.ts';
import type { ContentId } from './chunks/content.ts';
import { claimKey, codingKey, history, nameKey, offerKey, versionKey } from './metadata/rows.ts';
import { unchanged } from './metadata/settling.ts';
import { isVersion, isVersionId, type Version } from './metadata/version.ts';
import { attempt, inGroups, type Parts } from './parts.ts';
import { applicationsFolder, isWithin } from './paths.ts';
import type { ReplicationPolicy } from './replication.ts';

const dayMs = 24 * 3_600_000;
/** A folder that is left alone for longer may bring back a file that was deleted. */
const deletionKeptMs = 365 * dayMs;
const maxMovesFollowed = 100;

export class History {
  readonly #parts: Parts;

  constructor(parts: Parts) {
    this.#parts = parts;
  }

  /** A path's versions, newest first, including those under the paths that it was moved from. */
  async of(path: string): Promise<[path: string, version: Version][]> {
    const found: [string, Version][] = [];
    let [at, beforeMs]: [string | undefined, number] = [path, Number.POSITIVE_INFINITY];
    for (let moves = 0; at !== undefined && moves <= maxMovesFollowed; moves++) {
      const here: string = at;
      const versions = (await this.#at(here)).filter(({ atMs }) => atMs <= beforeMs);
      // The deletion at the old path is the other half of the move.
      if (moves > 0 && versions[0]?.kind === 'deleted') versions.shift();
      const fresh = versions.filter(({ id }) => !found.some(([, known]) => known.id === id));
      found.push(...fresh.map((version): [string, Version] => [here, version]));
      const move = fresh.findLast(({ movedFrom }) => movedFrom !== undefined);
      [at, beforeMs] = [move?.movedFrom, (move?.atMs ?? 0) + 1_000];
    }
    return found;
  }

  async find(path: string, id: string): Promise<Version | undefined> {
    if (!isVersionId(id)) return undefined;
    const version = await this.#parts.db.local.get(versionKey(path, id));
    return isVersion(version)
      ? version
      : (await this.of(path)).find(([, one]) => one.id === id)?.[1];
  }

  /** Deletes what retention no longer keeps. Gives the number of versions, and the contents that are still needed. */
  async prune(
    replication: ReplicationPolicy,
  ): Promise<{ versions: number; needed: Set<ContentId> }> {
    const { metadata, environment } = this.#parts;
    const { keepDays, keepVersions } = metadata.settings;
    const nowMs = environment.nowMs();
    // Read the claims first: each is written with its version, so the scan below is sure to see that version.
    const claims = [...metadata.claims].map(
      ([content, byMember]) => [content, [...byMember.keys()]] as const,
    );
    const codings = [...metadata.codings];
    const needed = new Set<ContentId>();
    const steps: BranchJson[] = [];
    let versions = 0;
    for await (const [path, all] of this.#byPath()) {
      const [head, offers] = [metadata.names.get(path), metadata.offersAt(path)];
      const isUnsettled = metadata.tentative.has(path) || offers.length > 0;
      // Applications' files keep no history: no person edits them, and no folder could bring them back.
      const isApplications = isWithin(path, applicationsFolder);
      const old = all.filter(({ id }) => id !== head?.id);
      const expired = old.filter((version, age) => {
        const replacedAtMs = all[all.indexOf(version) - 1]?.atMs ?? head?.atMs ?? version.atMs;
        return (
          !isUnsettled &&
          replication.mayWrite &&
          (isApplications || age >= keepVersions || nowMs - replacedAtMs >= keepDays * dayMs)
        );
      });
      for (const { content } of all.filter((version) => !expired.includes(version)))
        if (content) needed.add(content);
      versions += expired.length;
      if (expired.length > 0)
        steps.push({ then: expired.map(({ id }) => ({ delete: versionKey(path, id) })) });
      if (
        head?.kind === 'deleted' &&
        !isUnsettled &&
        expired.length === old.length &&
        nowMs - head.atMs > (isApplications ? keepDays * dayMs : deletionKeptMs)
      )
        steps.push({
          if: [unchanged(nameKey(path), head)],
          then: [{ delete: nameKey(path) }, { delete: versionKey(path, head.id) }],
        });
      for (const offer of offers) {
        const isOrphan =
          !replication.membership.writers.includes(offer.by) &&
          offer.content &&
          replication.holdersOf(offer.content).length === 0;
        if (isOrphan && nowMs - offer.atMs >= keepDays * dayMs)
          steps.push({
            then: [{ delete: offerKey(path, offer) }, { delete: versionKey(path, offer.id) }],
          });
      }
    }
    for (const content of metadata.uses.keys()) needed.add(content);
    for (const [content, { fragments }] of metadata.codings)
      if (needed.has(content)) for (const one of fragments) needed.add(one);
    for (const [content] of codings)
      if (!needed.has(content)) steps.push({ then: [{ delete: codingKey(content) }] });
    for (const [content, members] of claims)
      if (!needed.has(content))
        steps.push({ then: members.map((member) => ({ delete: claimKey(content, member) })) });
    for (const group of replication.mayWrite ? inGroups(steps) : [])
      await attempt(this.#parts, group);
    return { versions, needed };
  }

  async #at(path: string): Promise<Version[]> {
    const versions: Version[] = [];
    for await (const { value } of this.#parts.db.local.list({
      prefix: versionKey(path),
      reverse: true,
    }))
      if (isVersion(value)) versions.push(value);
    return versions;
  }

  async *#byPath(): AsyncGenerator<[path: string, newestFirst: Version[]], void> {
    const range = { prefix: reservedKey(history), reverse: true, keyEncoding: 'bytes' } as const;
    let group: [string, Version[]] | undefined;
    for await (const { key, value } of this.#parts.db.local.list<unknown, Uint8Array>(range)) {
      const [path = ''] = reservedText(key).slice(history.length).split('\0');
      if (group && group[0] !== path) yield group;
      if (group?.[0] !== path) group = [path, []];
      if (isVersion(value)) group[1].push(value);
    }
    if (group) yield group;
  }
}
