import { resolve } from 'node:path';
import { fileURLToPath } from 'node:url';
import { badInput, DemoFailure } from './failure.mjs';

/** @typedef {{ file: string, column: string }} Input */

export const usage = `Usage: npm start [-- FILE COLUMN]

Runs five replicas on this machine. They load FILE, a table whose COLUMN
holds a different key in each row. Without them, they load a small sample.`;

/**
 * @param {string[]} args
 * @returns {Input}
 */
export function parseInput(args) {
  const [file, column] = args;
  if (file === undefined) {
    return { file: fileURLToPath(new URL('stops.csv', import.meta.url)), column: 'code' };
  }
  if (column === undefined || args.length > 2) {
    throw new DemoFailure(`Give one FILE and one COLUMN, or neither.\n${usage}`, badInput);
  }
  // npm runs scripts in the package's root, and keeps the user's directory in INIT_CWD.
  return { file: resolve(process.env.INIT_CWD ?? '.', file), column };
}
