import type { ByteString } from '../../base/bytes.ts';
import type { CancelTimer } from '../../base/environment.ts';
import { setRecent } from '../../base/recent.ts';
import { compareStrings } from '../../base/text.ts';
import { type Deferred, deferred } from '../../base/waiting.ts';
import { FirstHits } from './hits.ts';
import { isBelow, type NodePlacement } from './nodes.ts';
import type { SearchContext } from './search-context.ts';
import type { Declined, Delegation, Hit, Query, Scanned } from './search-messages.ts';
import { divide, formatTokens, poolTokens } from './tokens.ts';

export interface SearchResult {
  /** In key order, and at most `limit`. */
  readonly hits: Hit[];
  /** Every node that could hold a match has answered. */
  readonly isComplete: boolean;
  /** The nodes that answered have matches beyond these. */
  readonly hasMore: boolean;
  /** The nodes that nobody answered for. Nodes below them may have gone unsearched too. */
  readonly missing: NodePlacement[];
}

interface Branch {
  readonly id: string;
  readonly place: NodePlacement;
  readonly share: bigint;
  /** Known nodes at which to go on if this one is given up. */
  readonly detours: readonly NodePlacement[];
  readonly giveUpAtMs: number;
  readonly retryAfterMs: number;
  /** One entry for each attempt. */
  readonly asked: string[];
  readonly declined: Set<string>;
  cancelTimer?: CancelTimer;
}

const attemptsPerOwner = 2;
const maxRetryAfterMs = 1_000;
const maxBranches = 10_000;
const maxEarlyReplies = 1_024;

/** One search, at the server that started it: counts the tokens, and retries silent branches. */
export class SearchRun {
  readonly id: string;
  readonly #context: SearchContext;
  readonly #query: Query;
  readonly #known = new Map<ByteString, NodePlacement>();
  readonly #deadlineMs: number;
  readonly #cancelDeadline: CancelTimer;
  readonly #result: Deferred<SearchResult> = deferred();
  readonly #open = new Map<string, Branch>();
  /** Replies that overtook the one that announces their branch. */
  readonly #early = new Map<string, { from: string; reply: Scanned | Declined }>();
  /** Branches to open. A list, as a deep tree would overflow the stack. */
  readonly #announced: { delegation: Delegation; share: bigint }[] = [];
  readonly #found: FirstHits;
  readonly #missing: NodePlacement[] = [];
  #tokensOut = poolTokens;
  #branchesOpened = 0;

  constructor(
    context: SearchContext,
    query: Query,
    known: readonly NodePlacement[],
    timeoutMs: number,
  ) {
    const { environment, chance } = context;
    this.id = chance.newId();
    this.#context = context;
    this.#query = query;
    this.#found = new FirstHits(query.limit);
    const inOrder = known.toSorted(
      (a, b) => compareStrings(a.prefix, b.prefix) || a.version - b.version,
    );
    for (const place of inOrder) this.#known.set(place.prefix, place);
    this.#deadlineMs = environment.steadyMs() + timeoutMs;
    this.#cancelDeadline = environment.after(timeoutMs, () => this.#finish(), 'background');
  }

  start(place: NodePlacement): Promise<SearchResult> {
    const delegation = { branch: this.#context.chance.newId(), place };
    this.#announced.push({ delegation, share: poolTokens });
    this.#advance();
    return this.#result.promise;
  }

  receive(from: string, reply: Scanned | Declined): void {
    const branch = this.#open.get(reply.branch);
    if (branch) {
      this.#take(branch, from, reply);
      this.#advance();
    } else if (this.#early.get(reply.branch)?.reply.type !== 'scanned')
      setRecent(this.#early, reply.branch, { from, reply }, maxEarlyReplies);
  }

  fail(error: unknown): void {
    this.#result.reject(error);
    this.#finish();
  }

  #advance(): void {
    for (let next = this.#announced.pop(); next; next = this.#announced.pop())
      this.#openBranch(next.delegation, next.share);
    if (this.#open.size === 0) this.#finish();
  }

  #openBranch({ branch: id, place: told, server }: Delegation, share: bigint): void {
    const known = this.#known.get(told.prefix);
    const place = known && known.version > told.version ? known : told;
    if (++this.#branchesOpened > maxBranches) {
      this.#missing.push(place);
      return;
    }
    const nowMs = this.#context.environment.steadyMs();
    const halfLeftMs = (this.#deadlineMs - nowMs) / 2;
    const detours = this.#topmostKnownBelow(place.prefix);
    const branch: Branch = {
      id,
      place,
      share,
      detours,
      // A slow scan gets all the time there is, unless the detours need some.
      giveUpAtMs: detours.length > 0 ? nowMs + halfLeftMs : this.#deadlineMs,
      retryAfterMs: Math.min(
        maxRetryAfterMs,
        halfLeftMs / (attemptsPerOwner * place.owners.length),
      ),
      asked: server === undefined ? [] : [server],
      declined: new Set(),
    };
    this.#open.set(id, branch);
    if (server === undefined) this.#askNext(branch);
    else this.#after(branch, branch.retryAfterMs, () => this.#askNext(branch));
    const early = this.#early.get(id);
    this.#early.delete(id);
    if (early && this.#open.has(id)) this.#take(branch, early.from, early.reply);
  }

  /** Only the first scan of a branch counts, as that closes it. */
  #take(branch: Branch, from: string, reply: Scanned | Declined): void {
    if (reply.type === 'declined') {
      if (branch.declined.has(from) || !branch.asked.includes(from)) return;
      branch.declined.add(from);
      this.#askNext(branch);
    } else if (BigInt(reply.share) === branch.share) {
      this.#found.add(reply.hits, reply.hasMore);
      const kept = this.#close(branch, reply.delegations);
      this.#tokensOut -= kept;
    }
  }

  #askNext(branch: Branch): void {
    const { self, environment, choose, send } = this.#context;
    const { id, place, share, asked, declined } = branch;
    const willing = place.owners.filter((owner) => !declined.has(owner));
    let server: string | undefined;
    for (let round = 0; round < attemptsPerOwner; round++)
      server ??= choose(willing.filter((owner) => countOf(asked, owner) === round));
    if (server === undefined) {
      const mayStillAnswer = choose(asked.filter((owner) => !declined.has(owner))) !== undefined;
      const leftMs = branch.giveUpAtMs - environment.steadyMs();
      if (mayStillAnswer) this.#after(branch, leftMs, () => this.#giveUp(branch));
      else this.#giveUp(branch);
      return;
    }
    const attempt = asked.push(server);
    this.#after(branch, branch.retryAfterMs, () => this.#askNext(branch));
    send(server, {
      type: 'scan',
      search: this.id,
      origin: self,
      branch: id,
      attempt,
      prefix: place.prefix,
      share: formatTokens(share),
      query: this.#query,
    });
  }

  /** The node's own part of the share never comes back, so the search cannot count as complete. */
  #giveUp(branch: Branch): void {
    const { chance } = this.#context;
    this.#missing.push(branch.place);
    const delegations = branch.detours.map((place) => ({ branch: chance.newId(), place }));
    this.#close(branch, delegations);
  }

  /** Passes the share on, and returns the part that stays with the node. */
  #close(branch: Branch, delegations: readonly Delegation[]): bigint {
    const { kept, each, minted } = divide(branch.share, delegations.length);
    branch.cancelTimer?.();
    this.#open.delete(branch.id);
    this.#tokensOut += minted;
    for (const delegation of delegations) this.#announced.push({ delegation, share: each });
    return kept;
  }

  #after(branch: Branch, delayMs: number, task: () => void): void {
    const fire = (): void => {
      task();
      this.#advance();
    };
    branch.cancelTimer?.();
    branch.cancelTimer = this.#context.environment.after(Math.max(0, delayMs), fire, 'background');
  }

  #topmostKnownBelow(prefix: ByteString): NodePlacement[] {
    const topmost: NodePlacement[] = [];
    for (const place of this.#known.values()) {
      const last = topmost.at(-1);
      if (isBelow(place.prefix, prefix) && !(last && isBelow(place.prefix, last.prefix)))
        topmost.push(place);
    }
    return topmost;
  }

  #finish(): void {
    this.#cancelDeadline();
    for (const { place, cancelTimer } of this.#open.values()) {
      cancelTimer?.();
      this.#missing.push(place);
    }
    this.#open.clear();
    const { hits, hasMore } = this.#found;
    const missing = this.#missing.toSorted((a, b) => compareStrings(a.prefix, b.prefix));
    this.#result.resolve({ hits, hasMore, isComplete: this.#tokensOut === 0n, missing });
  }
}

function countOf(servers: readonly string[], server: string): number {
  return servers.filter((other) => other === server).length;
}
