// `quorate/react`.
import { type DependencyList, useCallback, useMemo, useSyncExternalStore } from 'react';
import type { LiveQuery } from '../database/collections/live-query.ts';
import type { Item, LiveState } from '../database/collections/types.ts';

export interface LiveResult<Document> {
  /** Empty until the first result. */
  readonly items: readonly Item<Document>[];
  readonly next: string | undefined;
  readonly isLoading: boolean;
  readonly error: Error | undefined;
}

const nothingYet: LiveState<never> = {};

/**
 * Renders again whenever the query's result changes. `makeQuery` is called anew when one of
 * `dependencies` changes, and may give undefined while there is nothing to ask yet.
 *
 * @example
 * const { items } = useLiveQuery(() => users.live({ index: 'age', gte: age }), [users, age]);
 */
export function useLiveQuery<Document>(
  makeQuery: () => LiveQuery<Document> | undefined,
  dependencies: DependencyList,
): LiveResult<Document> {
  // biome-ignore lint/correctness/useExhaustiveDependencies: the caller names them
  const query = useMemo(makeQuery, dependencies);
  const subscribe = useCallback(
    (onChange: () => void) => query?.subscribe(onChange) ?? (() => {}),
    [query],
  );
  const { page, error } = useSyncExternalStore<LiveState<Document>>(
    subscribe,
    () => query?.current ?? nothingYet,
    () => nothingYet,
  );
  return useMemo(
    () => ({ items: page?.items ?? [], next: page?.next, isLoading: !page && !error, error }),
    [page, error],
  );
}
