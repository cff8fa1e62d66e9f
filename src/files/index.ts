import type { Database } from '../database/database.ts';
import { fileService } from './attach.ts';
import { Files } from './files.ts';

export { carryFiles } from './attach.ts';
export { FileError, type FileProblem } from './errors.ts';
export type { Files } from './files.ts';
export { fileLimits } from './limits.ts';
export { applicationsFolder } from './paths.ts';
export type { FileStorage } from './storage.ts';
export type * from './types.ts';

/**
 * The space's shared files. They close with the replica.
 *
 * @example
 * const files = await openFiles(db);
 * await files.syncFolder('./shared');
 * await db.sync(address); // carries the chunks too
 */
export async function openFiles(db: Database): Promise<Files> {
  return new Files(await fileService(db).start());
}
