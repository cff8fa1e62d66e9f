import { equalBytes } from '../base/bytes.ts';
import { isDataKey, type StateKey } from '../machine/keys.ts';
import { describeReason } from '../machine/reasons.ts';
import type { Decided } from './decided.ts';
import type { View } from './view.ts';

/** What a watcher is told about one key. */
export interface KeyChange {
  readonly key: StateKey;
  readonly value: Uint8Array | undefined;
  /** Whether `value` is final. */
  readonly committed: boolean;
  readonly status: 'tentative' | 'committed' | 'rejected';
  readonly id: string;
  readonly reason?: string;
}

type Top = ReturnType<View['pendingVersion']>;

/** After a reload, the same write's version is another object. */
function isSameVersion(a: Top, b: Top): boolean {
  if (a === undefined || b === undefined || a === b) return a === b;
  return (
    a.at.id === b.at.id && (a.value && b.value ? equalBytes(a.value, b.value) : a.value === b.value)
  );
}

/**
 * What one step did to users' keys: first the writes that became final, in their order, and then
 * whatever is needed for each key's last change to agree with the tentative view.
 */
export async function changesBetween(
  before: View,
  after: View,
  decided: readonly Decided[],
  touchedKeys: ReadonlySet<StateKey>,
): Promise<KeyChange[]> {
  await before.complete();
  await after.complete();
  const changes: KeyChange[] = [];
  const lastStatus = new Map<StateKey, KeyChange['status']>();
  const current = async (
    key: StateKey,
  ): Promise<Pick<KeyChange, 'key' | 'value' | 'committed'>> => ({
    key,
    value: await after.tentative.get(key),
    committed: after.pendingVersion(key) === undefined,
  });

  for (const { id, outcome, transaction, changes: written } of decided) {
    const keys =
      outcome.status === 'committed'
        ? (written?.keys() ?? [])
        : new Set(
            transaction?.branches.flatMap(({ mutations }) => mutations.map(({ key }) => key)),
          );
    for (const key of keys) {
      if (!isDataKey(key)) continue;
      lastStatus.set(key, outcome.status);
      changes.push(
        outcome.status === 'committed'
          ? { key, value: written?.get(key) ?? undefined, committed: true, status: 'committed', id }
          : {
              ...(await current(key)),
              status: 'rejected',
              id,
              reason: describeReason(outcome.reason),
            },
      );
    }
  }

  const isReplayed = before.isReplayed || after.isReplayed;
  const suspects = isReplayed ? [...before.pendingKeys, ...after.pendingKeys] : touchedKeys;
  for (const key of new Set([...suspects, ...lastStatus.keys()])) {
    if (!isDataKey(key) || lastStatus.get(key) === 'rejected') continue;
    const top = after.pendingVersion(key);
    // Unless a commit was just reported, the watcher last heard of the earlier top version.
    const reported = lastStatus.has(key) ? undefined : before.pendingVersion(key);
    const cause = top ?? reported;
    if (cause === undefined || isSameVersion(top, reported)) continue;
    changes.push({ ...(await current(key)), status: 'tentative', id: cause.at.id });
  }
  return changes;
}
