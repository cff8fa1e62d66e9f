import { UnreachableError } from '../base/errors.ts';
import { abortable, throwIfAborted } from '../base/waiting.ts';
import { quoted, shortList } from '../base/words.ts';
import { type ContentId, sizeOf } from './chunks/content.ts';
import type { Engine } from './engine.ts';

/** The bytes from `start` to `end`. What is not here is fetched from whoever is connected. */
export async function* readContent(
  engine: Engine,
  path: string,
  content: ContentId | undefined,
  {
    start = 0,
    end = Number.POSITIVE_INFINITY,
    signal,
  }: { start?: number; end?: number; signal?: AbortSignal },
): AsyncGenerator<Uint8Array, void> {
  const { parts, fetcher, reconciler } = engine;
  const { contentStore, cachePolicy, metadata } = parts;
  const last = Math.min(end, sizeOf(content));
  if (content === undefined || start >= last) return;
  if (cachePolicy.isCache) await contentStore.noteUse(content);
  const wasWhole = contentStore.isWhole(content);
  try {
    for (let [at, isRetry] = [start, false]; ; isRetry = true) {
      for await (const piece of contentStore.read(
        content,
        { start: at, end: last },
        fetcher.anyone,
      )) {
        throwIfAborted(signal, 'reading the file');
        if (piece === undefined) break;
        at += piece.length;
        yield piece;
      }
      if (at === last) break;
      const canDecode = !isRetry && metadata.codings.has(content);
      if (
        !(
          canDecode &&
          (await abortable(fetcher.obtain(content, fetcher.anyone), signal, 'reading the file'))
        )
      )
        throw await notHere(engine, path, content);
    }
    // Every chunk is here now, so this only marks the content as whole.
    if (!wasWhole && start === 0 && last === sizeOf(content))
      await fetcher.obtain(content, fetcher.anyone);
    if (last === sizeOf(content) && cachePolicy.isRequested(content))
      await cachePolicy.withdraw([content]);
  } finally {
    if (!wasWhole)
      await contentStore.chunks.flush().then(
        () => reconciler.reconsider([]),
        () => {},
      );
  }
}

/** Makes the error for a content that is not here, and requests it at the next syncs, so that a retry can succeed. */
async function notHere(
  engine: Engine,
  path: string,
  content: ContentId,
): Promise<UnreachableError> {
  const { cachePolicy, metadata } = engine.parts;
  const replication = await engine.replication();
  if (cachePolicy.isCache) await cachePolicy.request([content]);
  engine.reconciler.reconsider([content]);
  const keepers = [
    ...replication.holdersOf(content),
    ...(metadata.codings.get(content)?.members ?? []),
  ];
  const names = [...new Set(keepers)]
    .filter((member) => member !== replication.membership.self)
    .map(replication.membership.nameOf);
  const whom = names.length > 0 ? shortList(names, 'or') : 'one that has';
  return new UnreachableError(
    `Not all of ${quoted(path)} is on this replica, or on a member that is connected. Sync with ${whom}, which fetches it, and try again.`,
  );
}
