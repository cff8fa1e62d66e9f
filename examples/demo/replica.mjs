import { createHash } from 'node:crypto';
import { DemoFailure } from './failure.mjs';

/** @typedef {{ count: number, sha256: string }} Fingerprint */

/** One replica's directory. The demo reaches it only through the `quorate` command. */
export class Replica {
  #workspace;

  /**
   * @param {import('./workspace.mjs').Workspace} workspace
   * @param {string} name
   */
  constructor(workspace, name) {
    this.#workspace = workspace;
    this.name = name;
  }

  /** @param {string[]} args */
  async text(...args) {
    let output = '';
    await this.#start(args, (text) => {
      output += text;
    }).ended;
    return output.trim();
  }

  /** @param {string[]} args */
  async json(...args) {
    return JSON.parse(await this.text('--json', ...args));
  }

  /** @param {string[]} args */
  async jsonLines(...args) {
    const output = await this.text('--json', ...args);
    return output === '' ? [] : output.split('\n').map((line) => JSON.parse(line));
  }

  /** @returns {Promise<import('quorate').Status>} */
  status() {
    return this.json('status');
  }

  /**
   * Counts and hashes an export as it streams by, because it may be large.
   * @param {string[]} args
   * @returns {Promise<Fingerprint>}
   */
  async fingerprint(...args) {
    const hash = createHash('sha256');
    let count = 0;
    await this.#start(['export', ...args], (text) => {
      hash.update(text);
      count += text.split('\n').length - 1;
    }).ended;
    return { count, sha256: hash.digest('hex') };
  }

  /**
   * Serves on a free loopback port for as long as `visit` takes.
   * @template T
   * @param {(address: string) => Promise<T>} visit
   * @param {NodeJS.Signals} stopSignal
   */
  async serveDuring(visit, stopSignal = 'SIGTERM') {
    /** @type {(line: string) => void} */
    let onFirstLine;
    /** @type {Promise<string>} */
    const firstLine = new Promise((resolve) => {
      onFirstLine = resolve;
    });
    let output = '';
    const server = this.#start(['serve', '--listen', '127.0.0.1:0'], (text) => {
      output += text;
      if (output.includes('\n')) onFirstLine(output.slice(0, output.indexOf('\n')));
    });
    try {
      const line = await Promise.race([firstLine, server.ended]);
      if (!line) throw new DemoFailure(`${this.name} stopped before it was serving.`);
      return await visit(JSON.parse(line).address);
    } finally {
      server.kill(stopSignal);
      await server.ended;
    }
  }

  deleteDirectory() {
    this.#workspace.remove(this.name);
  }

  /**
   * @param {string[]} args
   * @param {(text: string) => void} onOutput
   */
  #start(args, onOutput) {
    return this.#workspace.start(['-C', this.name, ...args], onOutput);
  }
}
