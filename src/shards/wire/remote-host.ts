import { present } from '../../base/assert.ts';
import type { KeyRange, Row } from '../../base/range.ts';
import type { Outcome } from '../../machine/outcome.ts';
import type { SentOutcome } from '../../machine/reasons.ts';
import { receiveOutcome } from '../../machine/reasons.ts';
import type { Transaction } from '../../machine/transaction.ts';
import { encodeTransaction } from '../../machine/transaction-codec.ts';
import { TrackedWrite } from '../../replica/tracked-write.ts';
import type { Deadline } from '../deadline.ts';
import type {
  Description,
  Listener,
  News,
  ShardEndpoint,
  ShardView,
  Submitted,
  ViewRequest,
} from '../hosting/endpoint.ts';
import type { ShardId } from '../map/map.ts';
import type { MemberClient } from './calls.ts';
import type { Opened, Receipt } from './serving.ts';

/** A watch waits for as long as its link lasts. This is as long as a timer can be. */
const forEverMs = 2 ** 30;

export interface FollowUps {
  /** Runs a later call of an open list or watch, under a deadline of its own. Its errors name the shard. */
  later<T>(work: (deadline: Deadline) => Promise<T>, timeoutMs?: number): Promise<T>;
}

/** Another member's replica of a shard. The tracked writes that it gives do not settle by themselves. */
export class RemoteShardHost implements ShardEndpoint {
  readonly member: string;
  readonly #shard: ShardId;
  readonly #client: MemberClient;
  readonly #followUps: FollowUps;

  constructor(shard: ShardId, member: string, client: MemberClient, followUps: FollowUps) {
    this.#shard = shard;
    this.member = member;
    this.#client = client;
    this.#followUps = followUps;
  }

  async open(request: ViewRequest, deadline: Deadline): Promise<ShardView> {
    const { handle, row, gates, ...facts } = await this.#call<Opened>('open', request, deadline);
    const ask = <T>(name: string, input: object): Promise<T> =>
      this.#followUps.later(
        (own) =>
          this.#client.call<T>(
            name,
            { ...input, handle: present(handle, 'the view is of more than a key') },
            own,
          ),
        deadline.timeoutMs,
      );
    const find = (key: string): Row | undefined | Promise<Row | undefined> =>
      handle === undefined ? row : ask('get', { key });
    return {
      ...facts,
      closedRanges: gates,
      find,
      get: async (key) => (await find(key))?.[1],
      page: async (scan, limit) => {
        if (handle !== undefined) return ask('page', { scan, limit });
        return row && scan.gte <= row[0] && row[0] < scan.lt ? [row] : [];
      },
      release: () => handle !== undefined && this.#client.notify('release', handle),
    };
  }

  async submit(transaction: Transaction, options: object, deadline: Deadline): Promise<Submitted> {
    const input = { ...options, bytes: encodeTransaction(transaction) };
    const { id, outcome, token } = await this.#call<Receipt>('submit', input, deadline);
    return { tracked: new TrackedWrite(id, outcome && receiveOutcome(outcome)), token };
  }

  record(transactions: readonly Transaction[], deadline: Deadline): Promise<void> {
    return this.#call('record', { all: transactions.map(encodeTransaction) }, deadline);
  }

  async decide(transactions: readonly Transaction[], deadline: Deadline): Promise<Outcome[]> {
    const all = transactions.map(encodeTransaction);
    return (await this.#call<SentOutcome[]>('decide', { all }, deadline)).map(receiveOutcome);
  }

  /** With `waits`, it answers only once the write is final. */
  async find(id: string, deadline: Deadline, waits?: boolean): Promise<TrackedWrite | undefined> {
    const receipt = await this.#call<Receipt | undefined>('find', { id, waits }, deadline);
    return receipt && new TrackedWrite(id, receipt.outcome && receiveOutcome(receipt.outcome));
  }

  flush(token: string, deadline: Deadline): Promise<void> {
    return this.#call('flush', { token }, deadline);
  }

  async watch({ gte, lt }: KeyRange, listener: Listener, deadline: Deadline): Promise<() => void> {
    const { handle } = await this.#call<{ handle: number }>(
      'watch',
      { range: { gte, lt } },
      deadline,
    );
    let isOver = false;
    const fetch = async (): Promise<void> => {
      while (!isOver) {
        const ask = (own: Deadline): Promise<News[]> => this.#client.call('news', handle, own);
        for (const news of await this.#followUps.later(ask, forEverMs))
          if (!isOver) listener.onNews(news);
      }
    };
    const stop = (): void => {
      isOver = true;
      this.#client.notify('release', handle);
    };
    fetch().catch((error: Error) => {
      if (!isOver) listener.onEnd(error);
      stop();
    });
    return stop;
  }

  describe(deadline: Deadline): Promise<Description> {
    return this.#call('describe', {}, deadline);
  }

  #call<T>(name: string, input: object, deadline: Deadline): Promise<T> {
    return this.#client.call(name, { ...input, shard: this.#shard }, deadline);
  }
}
