import { FileError } from '../files/errors.ts';
import type { FileOperations } from './access/files.ts';
import type { Context } from './command.ts';

/** A replica's files, in whichever process holds it. */
export function filesIn({ access }: Pick<Context, 'access'>, signal?: AbortSignal): FileOperations {
  const call = async (name: keyof FileOperations, inputs: unknown[]): Promise<unknown> => {
    const answer = await access.call('fileCall', { name, inputs }, signal);
    if ('result' in answer) return answer.result;
    throw Object.assign(new FileError(answer.problem, ''), { message: answer.message });
  };
  return new Proxy({} as FileOperations, {
    get:
      (_, name: keyof FileOperations) =>
      (...inputs: unknown[]) =>
        call(name, inputs),
  });
}
