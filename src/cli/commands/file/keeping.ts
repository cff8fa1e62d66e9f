// file cache, pin, unpin, config, gc and verify.
import { InvalidInputError } from '../../../base/errors.ts';
import { counted, grouped, quoted, shortList } from '../../../base/words.ts';
import type { CacheInfo, Scheme } from '../../../files/index.ts';
import type { Context } from '../../command.ts';
import { CommandError } from '../../failure.ts';
import { parseCount, parseSize } from '../../input/numbers.ts';
import { filesIn } from '../../remote-files.ts';

const bytes = (count: number): string => `${grouped(count)} bytes`;

function report({ output }: Context, info: CacheInfo): Promise<void> {
  const { limitBytes, usedBytes, pins, bucket } = info;
  return output.result(
    info,
    `The chunks take ${bytes(usedBytes)}${bucket ? `, in ${bucket}` : ''}. ${limitBytes === null ? 'This replica keeps every file.' : `The limit is ${bytes(limitBytes)}.`}`,
    ...(limitBytes !== null && usedBytes > limitBytes
      ? ['What is over it is pinned, or not yet known to be safe on another member: sync.']
      : []),
    ...pins.map((pin) => `Pinned: ${pin || '/'}`),
  );
}

export async function cache(
  context: Context,
  { limit, store }: { limit?: string; store?: string },
): Promise<void> {
  const files = filesIn(context);
  const limitBytes = limit === 'off' ? null : parseSize(limit, '--limit');
  if (store !== undefined) await files.setBucket(store === 'local' ? null : store);
  await report(
    context,
    await (limitBytes === undefined ? files.info() : files.setLimit(limitBytes)),
  );
}

export async function pin(context: Context, { path }: { path: string }): Promise<void> {
  await report(context, await filesIn(context).pin(path));
}

export async function unpin(context: Context, { path }: { path: string }): Promise<void> {
  await report(context, await filesIn(context).unpin(path));
}

function parseCoding(text: string | undefined): Scheme | null | undefined {
  if (text === undefined || text === 'off') return text === 'off' ? null : undefined;
  const [, needed, count] = /^(\d{1,3})\s*(?:\/|-?of-?)\s*(\d{1,3})$/.exec(text) ?? [];
  if (needed === undefined)
    throw new InvalidInputError(`--coding is such as 2/3, or off; not ${quoted(text)}.`);
  return { needed: Number(needed), count: Number(count) };
}

export async function config(
  context: Context,
  input: Partial<Record<'copies' | 'keepDays' | 'keepVersions' | 'coding', string>>,
): Promise<void> {
  const settings = await filesIn(context).configure({
    copies: parseCount(input.copies, '--copies'),
    keepDays: parseCount(input.keepDays, '--keep-days'),
    keepVersions: parseCount(input.keepVersions, '--keep-versions'),
    coding: parseCoding(input.coding),
  });
  const { copies, keepDays, keepVersions, coding } = settings;
  await context.output.result(
    settings,
    `A version commits once it is on ${counted(copies, 'member')}, if there are so many that may write.`,
    `A replaced version is kept for ${counted(keepDays, 'day')}, up to ${grouped(keepVersions)} of one file.`,
    ...(coding
      ? [
          `Each file is spread as ${coding.count} fragments, of which any ${coding.needed} give it, if so many members may write.`,
        ]
      : []),
  );
}

export async function collect(context: Context): Promise<void> {
  const collected = await filesIn(context).collect();
  const { pending } = await context.access.call('status', undefined);
  await context.output.result(
    collected,
    `Dropped ${counted(collected.versions, 'version')}, and freed ${bytes(collected.freedBytes)}.`,
    ...(pending > 0 ? ['More may be freed once that is final: sync, and run this again.'] : []),
  );
}

export async function verify(context: Context): Promise<void> {
  const result = await filesIn(context).verify();
  if (result.damaged === 0)
    return context.output.result(
      result,
      `The chunks of ${counted(result.contents, 'version')} are sound.`,
      ...(result.awaited > 0
        ? [
            `Those of ${grouped(result.awaited)} more should be here, and are not: sync with a member that has them.`,
          ]
        : []),
    );
  const among =
    result.paths.length > 0
      ? `, among them those of ${shortList(result.paths.map(quoted), 'and')}`
      : '';
  throw new CommandError(
    'FAILED',
    `The chunks of ${counted(result.damaged, 'version')} are damaged${among}. The next sync with a member that has them mends that.`,
    result,
  );
}
