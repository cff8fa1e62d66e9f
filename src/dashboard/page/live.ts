// Keeps what the page shows up to date.
import { useEffect, useRef, useState } from 'preact/hooks';
import type { Activity, Api, Failure, MemberList, Status } from './api.ts';

const intervalMs = 1000;
const timeoutMs = 5000;

export interface Overview {
  status?: Status;
  members?: MemberList;
  activity?: Activity;
  /** When `status` was read, by this browser's clock. */
  readAtMs?: number;
  /** Of the latest poll. What it did not bring is left from an earlier one. */
  failure?: Failure;
  polls: number;
}

/** Polls while the tab is visible, and never has two polls under way. */
export function useOverview(api: Api): Overview {
  const [overview, setOverview] = useState<Overview>({ polls: 0 });

  useEffect(() => {
    const unmounted = new AbortController();
    const { signal } = unmounted;
    let isBusy = false;

    async function poll(): Promise<void> {
      if (isBusy || document.hidden) return;
      isBusy = true;
      // Each may fail alone: a replica that has stopped can still say why.
      let failure: Failure | undefined;
      const read = <T>(path: string): Promise<T | undefined> =>
        api<T>(path, { signal, timeoutMs }).catch((error: Failure) => {
          failure ??= error;
          return undefined;
        });
      const [status, members, activity] = await Promise.all([
        read<Status>('status'),
        read<MemberList>('members'),
        read<Activity>('activity'),
      ]);
      isBusy = false;
      if (signal.aborted) return;
      setOverview((last) => ({
        status: status ?? last.status,
        members: members ?? last.members,
        activity: activity ?? last.activity,
        readAtMs: status ? Date.now() : last.readAtMs,
        failure,
        polls: last.polls + 1,
      }));
    }

    void poll();
    const timer = setInterval(poll, intervalMs);
    document.addEventListener('visibilitychange', poll, { signal });
    return () => {
      clearInterval(timer);
      unmounted.abort();
    };
  }, [api]);

  return overview;
}

export interface Listing<T> {
  /** What `page` answers. It lags behind the path asked for while that loads. */
  path?: string;
  page?: T;
  failure?: Failure;
}

/**
 * Listings can be large, so one is read again only after a poll shows that it may have changed.
 * A page that `isMoving` can change without a write, and is read at every poll.
 */
export function useListing<T>(
  api: Api,
  path: string,
  { status, polls }: Overview,
  isMoving?: (page: T) => boolean,
): Listing<T> {
  const [listing, setListing] = useState<Listing<T>>({});
  const latest = useRef<{ path: string; version?: string; busy?: AbortController } | null>(null);
  const version = [status?.space, status?.slot, status?.pending, status?.rejections].join();

  // biome-ignore lint/correctness/useExhaustiveDependencies: each poll retries a listing that failed
  useEffect(() => {
    const last = latest.current;
    if (last?.path === path && (last.busy || last.version === version)) return;
    last?.busy?.abort();
    const busy = new AbortController();
    latest.current = { path, busy };
    api<T>(path, { signal: busy.signal }).then(
      (page) => {
        if (busy.signal.aborted) return;
        latest.current = isMoving?.(page) ? { path } : { path, version };
        setListing({ path, page });
      },
      (failure: Failure) => {
        if (busy.signal.aborted) return;
        // Without a version, the next poll tries again.
        latest.current = { path };
        setListing((shown) => ({ ...(shown.path === path && shown), failure }));
      },
    );
  }, [api, path, version, polls]);
  useEffect(() => () => latest.current?.busy?.abort(), []);

  return listing;
}
