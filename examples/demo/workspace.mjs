import { spawn } from 'node:child_process';
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { badInput, DemoFailure } from './failure.mjs';

/**
 * @typedef {object} Command
 * @property {(signal: NodeJS.Signals) => void} kill
 * @property {Promise<void>} ended Rejects if the command fails, unless `kill` ended it.
 */

const program = fileURLToPath(new URL('../../dist/cli/launcher.cjs', import.meta.url));
const maxCommandMinutes = 10;

/** A temporary directory, and the `quorate` processes that run in it. */
export class Workspace {
  #directory = mkdtempSync(join(tmpdir(), 'quorate-demo-'));
  /** @type {Set<Command>} */
  #running = new Set();
  #closed = false;

  /**
   * @param {string[]} args
   * @param {(text: string) => void} onOutput
   * @returns {Command}
   */
  start(args, onOutput) {
    if (this.#closed) throw new DemoFailure('The demo was stopped.');
    const child = spawn(process.execPath, [program, ...args], {
      cwd: this.#directory,
      // Nothing here uses TLS, and loading extra certificates slows every start of Node.
      env: { ...process.env, NODE_EXTRA_CA_CERTS: undefined },
      stdio: ['ignore', 'pipe', 'pipe'],
      timeout: maxCommandMinutes * 60_000,
      killSignal: 'SIGKILL',
    });
    let errors = '';
    let killed = false;
    child.stdout.setEncoding('utf8').on('data', onOutput);
    child.stderr.setEncoding('utf8').on('data', (text) => {
      errors += text;
    });
    child.on('error', (error) => {
      errors += error.message;
    });
    /** @type {Command} */
    const command = {
      kill(signal) {
        killed = true;
        child.kill(signal);
      },
      ended: new Promise((resolve, reject) => {
        child.on('close', (code, signal) => {
          this.#running.delete(command);
          if (code === 0 || (killed && signal !== null)) resolve();
          else if (child.killed && !killed) reject(tooSlow(args));
          else reject(failed(args, code ?? signal, errors.trim()));
        });
      }),
    };
    this.#running.add(command);
    return command;
  }

  /** @param {string} name */
  remove(name) {
    rmSync(join(this.#directory, name), { recursive: true });
  }

  /** Leaves no process and no file behind. */
  async close() {
    this.#closed = true;
    const commands = [...this.#running];
    for (const command of commands) command.kill('SIGKILL');
    await Promise.allSettled(commands.map(({ ended }) => ended));
    rmSync(this.#directory, { recursive: true, force: true });
  }
}

/** @param {string[]} args */
function tooSlow(args) {
  return new DemoFailure(`quorate ${args.join(' ')} took over ${maxCommandMinutes} minutes.`);
}

/**
 * @param {string[]} args
 * @param {number | string | null} ending
 * @param {string} errors
 */
function failed(args, ending, errors) {
  if (ending === badInput) return new DemoFailure(errors, badInput);
  return new DemoFailure(`quorate ${args.join(' ')} failed (${ending}).\n${errors}`.trim());
}
