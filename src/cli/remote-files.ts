import type { FileOperations } from './access/files.ts';
import type { Context } from './command.ts';

/** A replica's files, in whichever process holds it. */
export function filesIn({ access }: Pick<Context, 'access'>, signal?: AbortSignal): FileOperations {
  return new Proxy({} as FileOperations, {
    get:
      (_, name: keyof FileOperations) =>
      (...inputs: unknown[]) =>
        access.call('fileCall', { name, inputs }, signal),
  });
}
