// This replica's choice of what to store: a size limit, pinned paths, and the contents that a read has asked for.
import type { Environment } from '../base/environment.ts';
import type { ContentId } from './chunks/content.ts';
import { jsonRow, type LocalRows } from './chunks/local-rows.ts';
import { isWithin } from './paths.ts';

/** A request for a content lapses after this long, if it has not been read by then. */
const requestMs = 7 * 24 * 3_600_000;

export class CachePolicy {
  /** Undefined if this replica keeps everything. */
  limitBytes: number | undefined;
  pins: readonly string[] = [];
  readonly #rows: LocalRows;
  readonly #environment: Environment;
  #requests = new Map<ContentId, number>();

  constructor(rows: LocalRows, environment: Environment) {
    this.#rows = rows;
    this.#environment = environment;
  }

  get isCache(): boolean {
    return this.limitBytes !== undefined;
  }

  async load(): Promise<void> {
    this.limitBytes = await this.#rows.get('setting', 'limit');
    this.pins = (await this.#rows.get('setting', 'pins')) ?? [];
    this.#requests = await this.#rows.all('setting', 'request ');
  }

  isPinned(path: string): boolean {
    return this.pins.some((pin) => isWithin(path, pin));
  }

  isRequested(content: ContentId): boolean {
    return (this.#requests.get(content) ?? 0) > this.#environment.nowMs();
  }

  async setLimit(limitBytes: number | undefined): Promise<void> {
    await this.#rows.write([jsonRow('setting', 'limit', limitBytes)]);
    this.limitBytes = limitBytes;
  }

  setPins(pins: readonly string[]): Promise<void> {
    this.pins = [...new Set(pins)].sort();
    return this.#rows.write([jsonRow('setting', 'pins', this.pins)]);
  }

  request(contents: readonly ContentId[]): Promise<void> {
    const untilMs = this.#environment.nowMs() + requestMs;
    const fresh = contents.filter((content) => !this.isRequested(content));
    for (const content of fresh) this.#requests.set(content, untilMs);
    return this.#rows.write(
      fresh.map((content) => jsonRow('setting', `request ${content}`, untilMs)),
    );
  }

  withdraw(contents: readonly ContentId[]): Promise<void> {
    const known = contents.filter((content) => this.#requests.delete(content));
    return this.#rows.write(
      known.map((content) => jsonRow('setting', `request ${content}`, undefined)),
    );
  }
}
