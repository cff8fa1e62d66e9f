import { InvalidInputError } from '../base/errors.ts';
import { quoted } from '../base/words.ts';

const wordsFor = {
  'not found': 'does not exist',
  exists: 'already exists',
  'not a directory': 'is not a directory',
  'is a directory': 'is a directory',
  'not a file': 'is not a regular file',
  'not empty': 'is not empty',
  locked: 'is locked',
  changed: 'has changed',
} as const;

export type FileProblem = keyof typeof wordsFor;

/** What a file system would refuse too. */
export class FileError extends InvalidInputError {
  readonly problem: FileProblem;

  constructor(problem: FileProblem, path: string, more = '') {
    super(`${quoted(path || '/')} ${wordsFor[problem]}${more}.`);
    this.problem = problem;
  }
}
