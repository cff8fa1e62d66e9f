import type { CancelTimer } from '../../../base/environment.ts';
import type { MatchmakerParts, WorkerId } from '../../scheduling/types.ts';
import type { Answer, Message } from './messages.ts';
import type { SplitList } from './split-list.ts';

const maxOpenVisits = 16_384;
const minTimeoutMs = 500;
const maxTimeoutMs = 2_000;

interface OpenVisit {
  readonly worker: WorkerId;
  readonly resolve: (answer: Answer | undefined) => void;
  readonly cancelTimer: CancelTimer;
}

/** Asks a worker for its load and its splits. The asker steers, so it can see and mend any loss. */
export class Visits {
  readonly timeoutMs: number;
  readonly #parts: MatchmakerParts;
  readonly #splitList: SplitList;
  readonly #open = new Map<number, OpenVisit>();
  #lastVisit: number;
  #isClosed = false;

  constructor(parts: MatchmakerParts, splitList: SplitList) {
    this.#parts = parts;
    this.#splitList = splitList;
    this.timeoutMs = Math.min(maxTimeoutMs, Math.max(minTimeoutMs, parts.periodMs / 4));
    // From the random coordinate, lest a late answer to an earlier run be taken for ours.
    this.#lastVisit = splitList.key[2];
  }

  /** Undefined if no answer comes in time. */
  async visit(worker: WorkerId, fromLevel: number): Promise<Answer | undefined> {
    const { post } = this.#parts;
    if (this.#isClosed) return undefined;
    if (worker === post.self) return this.answer(0, fromLevel);
    if (!post.isReachable(worker) || this.#open.size >= maxOpenVisits) return undefined;
    const visit = ++this.#lastVisit;
    return new Promise((resolve) => {
      const giveUp = (): void => this.#settle(visit, undefined);
      const cancelTimer = post.environment.after(this.timeoutMs, giveUp, 'background');
      this.#open.set(visit, { worker, resolve, cancelTimer });
      post.send(worker, { kind: 'visit', visit, fromLevel } satisfies Message);
    });
  }

  answer(visit: number, fromLevel: number): Answer {
    const sides = this.#splitList.farSides(fromLevel, this.#parts.post.environment.steadyMs());
    return { kind: 'answer', visit, peer: this.#splitList.ownWord(), sides };
  }

  receive(answer: Answer): void {
    if (this.#open.get(answer.visit)?.worker === answer.peer.profile.id)
      this.#settle(answer.visit, answer);
  }

  close(): void {
    this.#isClosed = true;
    for (const visit of this.#open.keys()) this.#settle(visit, undefined);
  }

  #settle(visit: number, answer: Answer | undefined): void {
    const open = this.#open.get(visit);
    this.#open.delete(visit);
    open?.cancelTimer();
    open?.resolve(answer);
  }
}
