// Places one version of a parallel job, on its owner: reserves many workers, pins enough of them, and commits
// the claim. A reservation yields to older jobs until it is pinned, so two jobs never wait for each other.
import type { CancelTimer } from '../../../base/environment.ts';
import type { Board, Ticket, WorkerId } from '../types.ts';
import { leasePeriods, type Status } from './messages.ts';
import { type SearchParts, search } from './search.ts';

const maxPeriodsBetweenSearches = 16;

export interface GangPlacementParts extends SearchParts {
  readonly board: Board;
}

interface Member {
  state: Status['state'] | 'unknown';
  /** The last answer that was taken from the worker. Any that is not later is ignored. */
  heard: Pick<Status, 'step' | 'serial'>;
  silentPeriods: number;
}

export class GangPlacement {
  readonly ticket: Ticket;
  obstacle: string | undefined;
  readonly #parts: GangPlacementParts;
  readonly #token: string;
  readonly #members = new Map<WorkerId, Member>();
  /** The workers that are being pinned, by rank. Empty while reservations are being gathered. */
  #chosen = new Set<WorkerId>();
  #phase: 'gathering' | 'pinning' | 'claiming' | 'ended' = 'gathering';
  #step = 0;
  #searches = 0;
  #isSearching = false;
  #periodsToSearch = 0;
  #cancelTimer: CancelTimer | undefined;

  constructor(parts: GangPlacementParts, ticket: Ticket) {
    this.ticket = ticket;
    this.#parts = parts;
    this.#token = parts.network.newToken();
    this.#tick();
  }

  /** Takes a worker's answer. False if the reservation does not belong to this placement. */
  receive(from: WorkerId, { campaign, step, serial, state }: Status): boolean {
    const member = this.#members.get(from);
    if (!member || campaign !== this.#token) return false;
    if ((step - member.heard.step || serial - member.heard.serial) <= 0) return true;
    member.heard = { step, serial };
    member.state = state;
    member.silentPeriods = 0;
    if (state === 'refused') this.#dismiss(from);
    this.#advance();
    return true;
  }

  /** `next` is the ticket as it now is, unless the job is over. */
  end(next?: Ticket): void {
    // A claim that is under way may still hold. If it does not, the leases run out.
    const isUndecided = this.#phase === 'claiming' && next?.version === this.ticket.version;
    const kept = new Set(isUndecided ? this.#chosen : next?.workers);
    this.#phase = 'ended';
    this.#cancelTimer?.();
    this.#keepOnly(kept);
  }

  #tick(): void {
    const { network } = this.#parts;
    this.#cancelTimer = network.after(network.periodMs, () => this.#tick());
    for (const [worker, member] of this.#members) {
      const isGone = ++member.silentPeriods > leasePeriods || !network.isReachable(worker);
      if (isGone && this.#phase !== 'claiming') this.#dismiss(worker);
      else this.#ask(worker);
    }
    this.#advance();
    if (--this.#periodsToSearch <= 0) void this.#search();
  }

  async #search(): Promise<void> {
    if (this.#isSearching || this.#phase !== 'gathering') return;
    this.#isSearching = true;
    const attempt = this.#searches++;
    const progress = { attempt, asked: [...this.#members.keys()], ready: this.#inState('ready') };
    const { workers, obstacle } = await search(this.#parts, this.ticket, progress);
    this.#isSearching = false;
    this.#periodsToSearch = Math.min(2 ** attempt, maxPeriodsBetweenSearches);
    if (this.#phase !== 'gathering') return;
    this.obstacle = obstacle;
    this.#keepOnly(new Set(workers));
    for (const worker of workers) if (!this.#members.has(worker)) this.#askAnew(worker);
  }

  #advance(): void {
    const { nodes } = this.ticket;
    if (this.#phase === 'pinning') {
      const states = [...this.#chosen].map((worker) => this.#members.get(worker)?.state);
      if (states.every((state) => state === 'pinned')) void this.#claim();
      else if (states.some((state) => state !== 'pinned' && state !== 'unknown')) this.#unpin();
    }
    if (this.#phase !== 'gathering') return;
    const ready = this.#inState('ready');
    if (ready.length >= nodes) {
      this.#phase = 'pinning';
      this.#chosen = new Set(ready.slice(0, nodes));
      for (const worker of this.#chosen) this.#askAnew(worker);
    } else if (this.#members.size > 0 && this.#members.size < nodes) {
      // A job that cannot start must not keep workers from those that can.
      this.#keepOnly(new Set());
      this.#periodsToSearch = 0;
    } else if (this.#searches === 1 && this.#wasMisled(ready.length)) void this.#search();
  }

  /** Whether a first, narrow choice of workers has turned out to be busy. */
  #wasMisled(readyCount: number): boolean {
    const { nodes } = this.ticket;
    const { size } = this.#members;
    return size > 0 && size <= 2 * nodes && readyCount + this.#inState('unknown').length < nodes;
  }

  async #claim(): Promise<void> {
    this.#phase = 'claiming';
    // Others can use the spares while the claim is being committed.
    this.#keepOnly(this.#chosen);
    const isClaimed = await this.#parts.board.claim(this.ticket, [...this.#chosen]);
    if (isClaimed || this.#phase !== 'claiming') return;
    // The claim failed, perhaps as a worker's lease has ended. Start again in the next period.
    this.#phase = 'gathering';
    this.#chosen = new Set();
    this.#keepOnly(this.#chosen);
    this.#periodsToSearch = 0;
  }

  #unpin(): void {
    const chosen = this.#chosen;
    this.#phase = 'gathering';
    this.#chosen = new Set();
    for (const worker of chosen) if (this.#members.has(worker)) this.#askAnew(worker);
  }

  #inState(state: Member['state']): WorkerId[] {
    const workers: WorkerId[] = [];
    for (const [worker, member] of this.#members) if (member.state === state) workers.push(worker);
    return workers;
  }

  /** Sends the worker a changed request, and ignores its answers to the earlier ones. */
  #askAnew(worker: WorkerId): void {
    const heard = { step: this.#step + 1, serial: -1 };
    const silentPeriods = this.#members.get(worker)?.silentPeriods ?? 0;
    this.#members.set(worker, { state: 'unknown', heard, silentPeriods });
    this.#ask(worker);
  }

  #ask(worker: WorkerId): void {
    const { id, version, order, needs } = this.ticket;
    this.#parts.network.send(worker, {
      type: 'reserve',
      id,
      campaign: this.#token,
      step: ++this.#step,
      version,
      order,
      needs,
      isPinned: this.#chosen.has(worker),
    });
  }

  #keepOnly(kept: ReadonlySet<WorkerId>): void {
    for (const worker of this.#members.keys()) if (!kept.has(worker)) this.#dismiss(worker);
  }

  #dismiss(worker: WorkerId): void {
    this.#members.delete(worker);
    const turn = { id: this.ticket.id, campaign: this.#token, step: ++this.#step };
    this.#parts.network.send(worker, { type: 'cancel', ...turn });
  }
}
