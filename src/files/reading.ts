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
  const { parts, fetcher, steward } = engine;
  const { holdings, hoard, catalog } = parts;
  const last = Math.min(end, sizeOf(content));
  if (content === undefined || start >= last) return;
  if (hoard.isCache) await holdings.noteUse(content);
  const wasWhole = holdings.isWhole(content);
  try {
    for (let [at, isRetry] = [start, false]; ; isRetry = true) {
      for await (const piece of holdings.read(content, { start: at, end: last }, fetcher.anyone)) {
        throwIfAborted(signal, 'reading the file');
        if (piece === undefined) break;
        at += piece.length;
        yield piece;
      }
      if (at === last) break;
      const canDecode = !isRetry && catalog.codings.has(content);
      if (
        !(
          canDecode &&
          (await abortable(fetcher.obtain(content, fetcher.anyone), signal, 'reading the file'))
        )
      )
        throw await notHere(engine, path, content);
    }
    // Every chunk is here now, so this only notes that.
    if (!wasWhole && start === 0 && last === sizeOf(content))
      await fetcher.obtain(content, fetcher.anyone);
    if (last === sizeOf(content) && hoard.isRequested(content)) await hoard.withdraw([content]);
  } finally {
    if (!wasWhole)
      await holdings.chunks.flush().then(
        () => steward.reconsider([]),
        () => {},
      );
  }
}

/** It is asked for at the next syncs, so that a second try can succeed. */
async function notHere(
  engine: Engine,
  path: string,
  content: ContentId,
): Promise<UnreachableError> {
  const { hoard, catalog } = engine.parts;
  const custody = await engine.custody();
  if (hoard.isCache) await hoard.request([content]);
  engine.steward.reconsider([content]);
  const keepers = [...custody.holdersOf(content), ...(catalog.codings.get(content)?.members ?? [])];
  const names = [...new Set(keepers)]
    .filter((member) => member !== custody.company.self)
    .map(custody.company.nameOf);
  const whom = names.length > 0 ? shortList(names, 'or') : 'one that has';
  return new UnreachableError(
    `Not all of ${quoted(path)} is on this replica, or on a member that is connected. Sync with ${whom}, which fetches it, and try again.`,
  );
}
