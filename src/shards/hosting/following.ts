// A shard's changes as its users should see them, without the rows that a hand-over copies or clears.

import { WatchOverflowError } from '../../base/errors.ts';
import { inRange, type KeyRange, overlapOf, rangeOfKey } from '../../base/range.ts';
import type { Backend } from '../../database/backend.ts';
import type { ClosedRanges } from '../../machine/features/range-locks/steps.ts';
import { allData } from '../../machine/keys.ts';
import type { KeyChange } from '../../replica/changes.ts';
import type { Moment } from '../../services/calls.ts';
import { rootId, type ShardId } from '../map/map.ts';
import { goneIn, type Listener, type News } from './endpoint.ts';
import { decodeStanding, standingIn, standingKey, stepIdPrefix } from './steps.ts';

/** The part of a `Host` that a watch needs. */
interface Followed {
  readonly id: ShardId;
  readonly closedRanges: ClosedRanges;
  readonly backend: Backend;
  read<T>(view: 'committed', read: (rows: Moment) => Promise<T>): Promise<T>;
}

export const lostTrack = (): WatchOverflowError =>
  new WatchOverflowError(
    'The watch lost track of a shard. Start a new watch, then list the keys again.',
  );

export function followShard(host: Followed, range: KeyRange, listener: Listener): () => void {
  let early: News[] | undefined = [];
  let isOver = false;
  const tell = (news: News): void => {
    if (early) early.push(news);
    else if (!isOver) listener.onNews(news);
  };
  const stop = (): void => {
    isOver = true;
    stopFollowing();
  };
  const end = (error: Error): void => {
    if (!isOver) listener.onEnd(error);
    stop();
  };
  const isNews = ({ key, id, status }: KeyChange): boolean =>
    inRange(key, range) &&
    (host.id === rootId || inRange(key, allData)) &&
    !id.startsWith(stepIdPrefix) &&
    ((status === 'committed' && id !== '') || !goneIn(host.closedRanges, [rangeOfKey(key)]));

  const onChanges = (all: readonly KeyChange[]): void => {
    let changes: KeyChange[] = [];
    for (const change of all) {
      if (change.key === standingKey && change.status === 'committed') {
        // A snapshot does not say which changes came before the hand-over.
        if (change.id === '' && overlapOf([range], [allData])) end(lostTrack());
        tell({ changes });
        tell({ standing: decodeStanding(change.value) });
        changes = [];
      } else if (isNews(change)) changes.push(change);
    }
    tell({ changes });
  };
  const stopFollowing = host.backend.follow({ range, onChanges, onOverflow: end, onEnd: end });
  host.read('committed', standingIn).then((standing) => {
    const waiting = [{ standing }, ...(early ?? [])];
    early = undefined;
    for (const news of waiting) tell(news);
  }, end);
  return stop;
}
