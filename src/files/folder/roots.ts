// The folders that a replica syncs. Each holds all the files, so one inside another would copy itself without end.
import { sep } from 'node:path';
import { InvalidInputError } from '../../base/errors.ts';
import { jsonRow } from '../chunks/local-rows.ts';
import type { Folder } from './pass.ts';

const holds = (outer: string, inner: string): boolean =>
  inner !== outer && inner.startsWith(outer.endsWith(sep) ? outer : outer + sep);

/** Registers the folder, and refuses one that overlaps another. With `displaces`, the other is unregistered instead. */
export function enlist({ engine, root }: Folder, displaces: boolean): Promise<void> {
  const { rows } = engine.parts;
  return engine.editor.mutex.run(async () => {
    const roots = (await rows.get<string[]>('setting', 'folders')) ?? [];
    if (roots.includes(root)) return;
    const overlaps = (other: string): boolean => holds(other, root) || holds(root, other);
    const rival = roots.find(overlaps);
    if (rival !== undefined && !displaces)
      throw new InvalidInputError(
        `${root} and ${rival}, which this replica has synced, lie one in the other, and each would hold all the files. To sync this one instead, use --reset.`,
      );
    await rows.write([
      jsonRow('setting', 'folders', [...roots.filter((other) => !overlaps(other)), root]),
    ]);
  });
}
