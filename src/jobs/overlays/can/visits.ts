import type { CancelTimer } from '../../../base/environment.ts';
import { setRecent } from '../../../base/recent.ts';
import type { MatchmakerParts, WorkerId } from '../../scheduling/types.ts';
import type { Answer, Message } from './messages.ts';
import type { SplitList } from './split-list.ts';

const maxOpenVisits = 16_384;
const minTimeoutMs = 500;
const maxTimeoutMs = 2_000;
/** The longest timeout, for a worker whose answers have been late. */
const maxSlowTimeoutMs = 5_000;
/** The most overdue visits, and the most slow workers, that are remembered. */
const maxRemembered = 256;

interface SentVisit {
  readonly worker: WorkerId;
  readonly sentAtMs: number;
}

interface OpenVisit extends SentVisit {
  readonly resolve: (answer: Answer | undefined) => void;
  readonly cancelTimer: CancelTimer;
}

/** Asks a worker for its load and its splits. The asker steers, so it can see and mend any loss. */
export class Visits {
  readonly timeoutMs: number;
  readonly #parts: MatchmakerParts;
  readonly #splitList: SplitList;
  readonly #open = new Map<number, OpenVisit>();
  readonly #overdue = new Map<number, SentVisit>();
  /** Longer timeouts for slow workers. Without them, one further away than the usual timeout would get no jobs. */
  readonly #slowTimeoutsMs = new Map<WorkerId, number>();
  #lastVisit: number;
  #isClosed = false;

  constructor(parts: MatchmakerParts, splitList: SplitList) {
    this.#parts = parts;
    this.#splitList = splitList;
    this.timeoutMs = Math.min(maxTimeoutMs, Math.max(minTimeoutMs, parts.periodMs / 4));
    // Numbering starts at a random value, so that a late answer to an earlier run is not taken for one to this run.
    this.#lastVisit = splitList.key[2];
  }

  /** Undefined if no answer comes in time. */
  async visit(worker: WorkerId, fromLevel: number): Promise<Answer | undefined> {
    const { transport } = this.#parts;
    if (this.#isClosed) return undefined;
    if (worker === transport.self) return this.answer(0, fromLevel);
    if (!transport.isReachable(worker) || this.#open.size >= maxOpenVisits) return undefined;
    const visit = ++this.#lastVisit;
    return new Promise((resolve) => {
      const sent = { worker, sentAtMs: transport.environment.steadyMs() };
      const giveUp = (): void => {
        setRecent(this.#overdue, visit, sent, maxRemembered);
        this.#settle(visit, undefined);
      };
      const timeoutMs = this.#slowTimeoutsMs.get(worker) ?? this.timeoutMs;
      const cancelTimer = transport.environment.after(timeoutMs, giveUp, 'background');
      this.#open.set(visit, { ...sent, resolve, cancelTimer });
      transport.send(worker, { kind: 'visit', visit, fromLevel } satisfies Message);
    });
  }

  answer(visit: number, fromLevel: number): Answer {
    const sides = this.#splitList.farSides(fromLevel, this.#parts.transport.environment.steadyMs());
    return { kind: 'answer', visit, peer: this.#splitList.ownWord(), sides };
  }

  receive(answer: Answer): void {
    const sent = this.#open.get(answer.visit) ?? this.#overdue.get(answer.visit);
    if (sent?.worker !== answer.peer.profile.id) return;
    const tookMs = this.#parts.transport.environment.steadyMs() - sent.sentAtMs;
    if (tookMs < this.timeoutMs) this.#slowTimeoutsMs.delete(sent.worker);
    else
      setRecent(
        this.#slowTimeoutsMs,
        sent.worker,
        Math.min(maxSlowTimeoutMs, 2 * tookMs),
        maxRemembered,
      );
    this.#overdue.delete(answer.visit);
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
