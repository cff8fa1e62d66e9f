// What `status`, `verify`, `compact` and the removal of a member have to do with shards.

import { RejectedError } from '../base/errors.ts';
import { counted, listed, quoted } from '../base/words.ts';
import type { FeedId } from '../consensus/ids.ts';
import type { Status } from '../database/types.ts';
import type { Verification } from '../replica/recovery/verify.ts';
import type { Health } from '../services/service.ts';
import type { ShardContext } from './context.ts';
import type { ShardHost } from './hosting/host.ts';
import type { ShardHosts } from './hosting/hosts.ts';
import { adviceFor } from './hosting/hosts.ts';
import type { OwnWrites } from './keyspace/own-writes.ts';
import { describeShard, isDraining, rootId } from './map/map.ts';

interface Dependencies extends ShardContext {
  readonly hosts: ShardHosts;
  readonly ownWrites: OwnWrites;
}

function storedIn({ hosts, mapCache }: Dependencies): { name: string; host: ShardHost }[] {
  return mapCache.map.shards.flatMap(({ id, name }) => {
    const host = id === rootId ? undefined : hosts.joined(id);
    return host ? { name, host } : [];
  });
}

async function statusWithShards<S extends Health>(engine: Dependencies, root: S): Promise<S> {
  const status = { ...root, shards: [] as NonNullable<Status['shards']> };
  const lines = [...engine.hosts.unopened];
  for (const [id, count] of engine.ownWrites.undecidedRemote) {
    const shard = engine.mapCache.shard(id);
    status.pending += count;
    lines.push(
      `Not final yet in ${shard ? describeShard(shard) : 'a former shard'}: ${counted(count, 'write')} from this member.`,
    );
  }
  for (const { name, host } of storedIn(engine)) {
    const found = await Promise.all([host.db.status(), host.describe()]).catch((error: unknown) => {
      // A shard that was removed during this call is left out.
      if (engine.hosts.all.has(host.id)) throw error;
    });
    if (!found) continue;
    const [{ slot, digest, keys, pending, waitingFor, summary, alarms, edition }, { parked }] =
      found;
    status.shards.push({ name, slot, digest, keys, pending, parked, waitingFor, edition });
    status.pending += pending;
    status.waitingFor = [...new Set([...status.waitingFor, ...waitingFor])];
    status.alarms = [
      ...status.alarms,
      ...alarms.map(
        (alarm) =>
          `In shard ${quoted(name)}: ${alarm} For a shard, in place of a repair: ${adviceFor(host.id)}`,
      ),
    ];
    if (pending > 0 || alarms.length > 0) lines.push(`In shard ${quoted(name)}: ${summary}`);
    if (parked > 0)
      lines.push(
        `In shard ${quoted(name)}, ${counted(parked, 'write')} must wait for keys that are held or have moved.`,
      );
  }
  if (lines.length > 0) status.summary = [`In the root: ${root.summary}`, ...lines].join('\n');
  return status;
}

async function verifyWithShards(
  engine: Dependencies,
  root: Verification,
  signal?: AbortSignal,
): Promise<Verification> {
  const all = { ...root, problems: [...root.problems, ...engine.hosts.unopened] };
  for (const { name, host } of storedIn(engine)) {
    const { problems, rows, keys, blocks } = await host.db.verify({ signal });
    all.problems.push(
      ...problems.map(
        (problem) =>
          `In shard ${quoted(name)}, in apps/shards/${host.id}: ${problem} ${adviceFor(host.id)}`,
      ),
    );
    Object.assign(all, {
      rows: all.rows + rows,
      keys: all.keys + keys,
      blocks: all.blocks + blocks,
    });
  }
  return { ...all, ok: all.problems.length === 0 };
}

async function compactShards(engine: Dependencies): Promise<void> {
  for (const { host } of storedIn(engine)) await host.db.compact();
}

/** A member that has left the root cannot vote its own removal from a shard. */
async function checkRemoval({ mapCache, root }: Dependencies, name: string): Promise<void> {
  const leaver = (await root.db.members.list()).members.find(
    (one) => one.name === name.normalize('NFC'),
  );
  for (const shard of mapCache.map.shards) {
    const voters = shard.voters.filter(({ id }) => !root.replica.departureOf(id as FeedId));
    const isNeeded = voters.length <= 2 && voters.some(({ id }) => id === leaver?.id);
    if (isNeeded && !shard.lost && !isDraining(mapCache.map, shard.id))
      throw new RejectedError(
        `${describeShard(shard)} would have no quorum without ${name}. First give its keys to other voters, with \`quorate shard move\`, or if ${name} is gone, \`quorate shard recover\``,
      );
  }
}

/** A member that an upgrade leaves behind cannot reach its shards until its software is updated. */
function checkAbsence({ mapCache, root }: Dependencies, absent: readonly string[]): void {
  for (const shard of mapCache.map.shards) {
    const voters = shard.voters.filter(({ id }) => !root.replica.departureOf(id as FeedId));
    const names = voters.flatMap(({ id, name }) => (absent.includes(id) ? name : []));
    if (shard.id !== rootId && !shard.lost && names.length > 0 && 2 * names.length >= voters.length)
      throw new RejectedError(
        `${describeShard(shard)} would have no quorum without ${listed(names)}. Update Quorate there first, or give its keys to other voters, with \`quorate shard move\``,
      );
  }
}

export interface Overview {
  checkAbsence(members: readonly string[]): void;
  checkRemoval(name: string): Promise<void>;
  status<S extends Health>(root: S): Promise<S>;
  verify(root: Verification, signal?: AbortSignal): Promise<Verification>;
  compact(): Promise<void>;
}

export const overviewOf = (engine: Dependencies): Overview => ({
  checkAbsence: (members) => checkAbsence(engine, members),
  checkRemoval: (name) => checkRemoval(engine, name),
  status: (root) => statusWithShards(engine, root),
  verify: (root, signal) => verifyWithShards(engine, root, signal),
  compact: () => compactShards(engine),
});
