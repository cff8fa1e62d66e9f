// What a replica has been doing lately, for the dashboard and the metrics. None of it is stored.
import { Queue } from '../base/queue.ts';
import type { Election } from '../consensus/election.ts';
import type { FeedId } from '../consensus/ids.ts';
import { followExpected } from '../consensus/policy.ts';
import type { PendingBlock } from '../replica/backlog.ts';
import type { ReplicaState, StepResult } from '../replica/port.ts';
import type { Replica } from '../replica/replica.ts';
import { oldestPending } from './status.ts';
import type { Activity, DelayPoint, ElectionInfo } from './types.ts';

const pendingShown = 50;
const pointMs = 5_000;
const keptMs = 3_600_000;

interface Delay {
  readonly ms: number;
  readonly writes: number;
}

export class ActivityLog {
  readonly #replica: Replica;
  readonly #lastContacts = new Map<FeedId, number>();
  readonly #heldSince = new WeakMap<PendingBlock, number>();
  readonly #points = new Queue<DelayPoint>();
  #current: { atMs: number; delays: Delay[] } | undefined;
  #contacts: readonly FeedId[] = [];

  constructor(replica: Replica) {
    this.#replica = replica;
    replica.observe({
      onContacts: () => this.#noteContacts(),
      onStep: (step) => this.#noteStep(step),
    });
  }

  read(): Promise<Activity> {
    return this.#replica.inspect(({ state }) => {
      const nowMs = this.#noteContacts();
      const points = [...this.#points, ...(this.#current ? [pointOf(this.#current)] : [])];
      return {
        nowMs,
        lastContacts: [...this.#lastContacts].map(([feed, atMs]) => ({
          name: state.nameOf(feed),
          atMs,
        })),
        elections: openElections(state).map((election) => describe(election, state)),
        quorumWeight: state.quorums.quorumWeight,
        pending: oldestPending(state, pendingShown).map(({ block, ...write }) => ({
          ...write,
          sinceMs: this.#heldSince.get(block),
        })),
        delays: points.filter(({ atMs }) => atMs > nowMs - keptMs),
      };
    });
  }

  /** Notes the time for the present contacts, and for those that have just left. */
  #noteContacts(): number {
    const { contacts, environment } = this.#replica;
    const nowMs = environment.nowMs();
    for (const feed of [...this.#contacts, ...contacts]) this.#lastContacts.set(feed, nowMs);
    this.#contacts = [...contacts];
    return nowMs;
  }

  #noteStep({ state, blocks, ran }: StepResult): void {
    const nowMs = this.#replica.environment.nowMs();
    for (const block of blocks) {
      const pending = state.backlog.find(block);
      if (pending) this.#heldSince.set(pending, nowMs);
    }
    for (const { block } of ran) {
      // Another's write that arrives with its decision was never waited for here.
      const isNewOwn = block.feed === state.self && blocks.some(({ hash }) => hash === block.hash);
      const sinceMs = isNewOwn ? nowMs : this.#heldSince.get(block);
      const writes = block.writes.filter(({ kind }) => kind !== 'barrier').length;
      if (sinceMs !== undefined && writes > 0)
        this.#record(nowMs, { ms: Math.max(0, nowMs - sinceMs), writes });
    }
  }

  #record(nowMs: number, delay: Delay): void {
    const atMs = nowMs - (nowMs % pointMs);
    if (this.#current?.atMs !== atMs) {
      if (this.#current) this.#points.push(pointOf(this.#current));
      if (this.#points.length > keptMs / pointMs) this.#points.shift();
      this.#current = { atMs, delays: [] };
    }
    this.#current.delays.push(delay);
  }
}

function pointOf({ atMs, delays }: { atMs: number; delays: readonly Delay[] }): DelayPoint {
  const sorted = delays.toSorted((a, b) => a.ms - b.ms);
  const count = sorted.reduce((sum, { writes }) => sum + writes, 0);
  let below = 0;
  const median = sorted.find(({ writes }) => {
    below += writes;
    return 2 * below >= count;
  });
  return { atMs, count, medianMs: median?.ms ?? 0, maxMs: sorted.at(-1)?.ms ?? 0 };
}

function openElections(state: ReplicaState): Election[] {
  const open: Election[] = [];
  if (state.backlog.isEmpty || state.halt !== undefined) return open;
  followExpected(state, (election) => {
    if (open.length === 0 || election.rounds.size > 0) open.push(election);
    return election;
  });
  return open;
}

function describe(election: Election, state: ReplicaState): ElectionInfo {
  const { votes, verdicts } = election.round(election.lastRound);
  const short = (id: string): string => id.slice(0, 8);
  return {
    slot: election.slot,
    round: election.lastRound,
    candidates: [...new Set(votes.values())].map((id) => ({
      id: short(id),
      writers: election.cuts.get(id)?.heads.map(({ feed }) => state.nameOf(feed)) ?? [],
    })),
    seats: (state.quorums.voters as FeedId[]).map((seat) => {
      const [holder, vote, verdict] = [state.holderOf(seat), votes.get(seat), verdicts.get(seat)];
      return {
        name: state.nameOf(seat),
        weight: state.quorums.weightOf([seat]),
        ...(holder !== seat && { heldBy: state.nameOf(holder) }),
        ...(vote && { vote: short(vote) }),
        ...(verdict && { verdict: verdict === 'pass' ? ('pass' as const) : ('confirm' as const) }),
      };
    }),
  };
}
