import type { AbstractOpenOptions } from 'abstract-level';
import { create, type Database, DirectoryInUseError, NoReplicaError, open } from '../index.ts';

/** Opens or creates a replica, by Level's rules. */
export async function openDirectory(
  directory: string,
  name: string,
  { createIfMissing, errorIfExists }: AbstractOpenOptions,
): Promise<Database> {
  let database: Database;
  try {
    database = await open(directory);
  } catch (error) {
    if (!(error instanceof NoReplicaError)) throw error;
    if (createIfMissing) return createInstead(directory, name, error);
    throw new NoReplicaError(
      `The database does not exist, and "createIfMissing" is false. ${error.message}`,
      { cause: error },
    );
  }
  if (!errorIfExists) return database;
  await database.close();
  throw new DirectoryInUseError(
    `A replica exists in ${directory}, and "errorIfExists" is true. Choose another directory.`,
  );
}

/** If the directory holds an unfinished replica, it is the error of `open` that knows the cure. */
async function createInstead(directory: string, name: string, cause: Error): Promise<Database> {
  try {
    return await create(directory, { name });
  } catch (error) {
    throw error instanceof DirectoryInUseError
      ? new DirectoryInUseError(error.message, { cause })
      : error;
  }
}
