import type { ByteString } from '../../base/bytes.ts';
import { setRecent } from '../../base/recent.ts';
import { isBelow, type NodePlacement } from './nodes.ts';
import { parsePattern } from './pattern.ts';
import type { SearchContext } from './search-context.ts';
import type { Delegation, Hit, Query, ScanRequest } from './search-messages.ts';
import { divide, formatTokens } from './tokens.ts';

export interface NodeScan {
  readonly hits: readonly Hit[];
  readonly hasMore: boolean;
  /** The node's children at the moment when its keys were read. */
  readonly children: readonly NodePlacement[];
}

export type Scan = (prefix: ByteString, query: Query) => Promise<NodeScan | undefined>;

const maxRunningScans = 16;
const maxWaitingScans = 4_096;
const maxRememberedRequests = 4_096;

/** Serves branches of searches. Retries are the origin's business, so this needs no timer. */
export class Scanner {
  readonly #context: SearchContext;
  readonly #scan: Scan;
  readonly #seen = new Map<string, true>();
  readonly #waiting: ScanRequest[] = [];
  #running = 0;

  constructor(context: SearchContext, scan: Scan) {
    this.#context = context;
    this.#scan = scan;
  }

  accept(request: ScanRequest): void {
    const id = `${request.branch} ${request.attempt}`;
    // Duplicates would multiply at each level. When full, silence makes the origin try again later.
    if (this.#seen.has(id) || this.#waiting.length >= maxWaitingScans) return;
    setRecent(this.#seen, id, true, maxRememberedRequests);
    this.#waiting.push(request);
    if (this.#running < maxRunningScans) void this.#work();
  }

  close(): void {
    this.#waiting.length = 0;
  }

  async #work(): Promise<void> {
    this.#running++;
    for (let request = this.#waiting.shift(); request; request = this.#waiting.shift()) {
      const { origin, search, branch } = request;
      // Whatever failed here, another owner may do better; if none does, the node is reported missing.
      const isServed = await this.#serve(request).catch(() => false);
      if (!isServed) this.#context.send(origin, { type: 'declined', search, branch });
    }
    this.#running--;
  }

  async #serve(request: ScanRequest): Promise<boolean> {
    const { chance, choose, send } = this.#context;
    const { origin, search, branch, prefix, share, query } = request;
    const pattern = parsePattern(query.pattern);
    const scanned = await this.#scan(prefix, query);
    if (scanned === undefined) return false;
    const delegations = scanned.children
      .filter((child) => isBelow(child.prefix, prefix) && pattern.mayMatchUnder(child.prefix))
      .map((place): Delegation => {
        const server = choose(place.owners);
        return { branch: chance.newId(), place, ...(server !== undefined && { server }) };
      });
    const { hits, hasMore } = scanned;
    send(origin, { type: 'scanned', search, branch, share, hits, hasMore, delegations });
    const each = formatTokens(divide(BigInt(share), delegations.length).each);
    for (const { branch, place, server } of delegations)
      if (server !== undefined)
        send(server, { ...request, branch, attempt: 0, prefix: place.prefix, share: each });
    return true;
  }
}
