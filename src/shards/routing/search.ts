// Searches a subtree for keys that match a pattern, and knows whether it saw all of it. This is
// TerraDir's token search, with every node replying straight to the server that started it.
import type { Environment } from '../../base/environment.ts';
import { ClosedError, InvalidInputError, LimitError } from '../../base/errors.ts';
import { isCount } from '../../base/shapes.ts';
import { abortError, onAbort, throwIfAborted } from '../../base/waiting.ts';
import { Chance } from './chance.ts';
import type { NodePlacement } from './nodes.ts';
import { parsePattern } from './pattern.ts';
import { type NodeScan, Scanner } from './scanner.ts';
import type { SearchContext } from './search-context.ts';
import { type Hit, isSearchMessage, type Query, type SearchMessage } from './search-messages.ts';
import { type SearchResult, SearchRun } from './search-run.ts';

export type { Hit, NodeScan, Query, SearchMessage, SearchResult };

export interface SearchParts {
  readonly self: string;
  readonly environment: Environment;
  /** The message may be lost, repeated or overtaken. Must not throw. */
  send(to: string, message: SearchMessage): void;
  isReachable?(server: string): boolean;
  /**
   * Searches the node's own keys, not those under its children, in key order and for at most
   * `limit`. Undefined if this server does not own the node.
   */
  scan(prefix: string, query: Query): Promise<NodeScan | undefined>;
}

export interface SearchOptions {
  /** When it has passed, the result is what has come so far. */
  readonly timeoutMs: number;
  readonly signal?: AbortSignal;
  /** When a node cannot be reached, the search goes on at its descendants among these. */
  readonly known?: readonly NodePlacement[];
}

const maxRunningSearches = 1_024;
/** The longest delay that a timer takes. */
const maxTimeoutMs = 2 ** 31 - 1;
const activity = 'searching the shards';

export class Search {
  readonly #context: SearchContext;
  readonly #scanner: Scanner;
  readonly #runs = new Map<string, SearchRun>();
  #isClosed = false;

  constructor(parts: SearchParts) {
    const { self, environment } = parts;
    const chance = new Chance(environment);
    this.#context = {
      self,
      environment,
      chance,
      send: (to, message) => {
        if (to === self) this.receive(self, message);
        else if (!this.#isClosed) parts.send(to, message);
      },
      choose: (servers) =>
        servers.includes(self)
          ? self
          : chance.pick(servers.filter((server) => parts.isReachable?.(server) ?? true)),
    };
    this.#scanner = new Scanner(this.#context, (prefix, query) => parts.scan(prefix, query));
  }

  /** `start` is the deepest node that covers the pattern's literal prefix. */
  async run(start: NodePlacement, query: Query, options: SearchOptions): Promise<SearchResult> {
    const { timeoutMs, signal, known = [] } = options;
    if (this.#isClosed) throw closedError();
    throwIfAborted(signal, activity);
    const pattern = parsePattern(query.pattern);
    if (!isCount(query.limit))
      throw new InvalidInputError("A search's limit must be a whole number, 0 or more.");
    if (!(timeoutMs >= 0)) throw new InvalidInputError("A search's timeout must be 0 or more.");
    if (!pattern.literalPrefix.startsWith(start.prefix))
      throw new InvalidInputError('A search must start at a node that covers all of its pattern.');
    if (this.#runs.size >= maxRunningSearches)
      throw new LimitError(`${maxRunningSearches} searches are already running.`);

    const relevant = known.filter(({ prefix }) => pattern.mayMatchUnder(prefix));
    const run = new SearchRun(this.#context, query, relevant, Math.min(timeoutMs, maxTimeoutMs));
    this.#runs.set(run.id, run);
    const stopListening = onAbort(signal, (fired) => run.fail(abortError(fired, activity)));
    try {
      return await run.start(start);
    } finally {
      stopListening();
      this.#runs.delete(run.id);
    }
  }

  /** Ignores what is stale or malformed. */
  receive(from: string, message: SearchMessage): void {
    if (this.#isClosed || !isSearchMessage(message)) return;
    if (message.type === 'scan') this.#scanner.accept(message);
    else this.#runs.get(message.search)?.receive(from, message);
  }

  /** Searches that are running fail with `ClosedError`. */
  close(): void {
    this.#isClosed = true;
    this.#scanner.close();
    for (const run of this.#runs.values()) run.fail(closedError());
  }
}

function closedError(): ClosedError {
  return new ClosedError('The search service is closed.');
}
