import { toHex } from '../../base/bytes.ts';
import { InvalidInputError } from '../../base/errors.ts';
import { overlapOf, rangeOfKey } from '../../base/range.ts';
import type { FeedId } from '../../consensus/ids.ts';
import {
  type Bound,
  boundsIn,
  formatBound,
  maxTimeoutMs,
  parseBound,
  parseMargin,
  partsPerWriter,
} from '../../machine/features/bounds/bound.ts';
import { movedAway } from '../../machine/features/range-locks/reasons.ts';
import { closedRangesIn } from '../../machine/features/range-locks/rows.ts';
import { parseInteger, parseList } from '../../machine/fields.ts';
import { describeKey, type Key, parseKey, userKey } from '../../machine/keys.ts';
import type { Replica } from '../../replica/replica.ts';
import { sharesOf } from '../../services/bounds/allowances.ts';
import type { BoundsService } from '../../services/bounds/bounds-service.ts';
import { type Estimate, estimate } from '../../services/bounds/estimate.ts';
import { possibleWriters } from '../../services/bounds/needs.ts';
import { counterAt } from '../../services/bounds/subscriptions.ts';
import { defaultTimeoutMs } from '../../services/bounds/waiters.ts';
import { idBytes } from '../../sync/reports.ts';
import type { Client } from '../client.ts';
import { parseOptions } from '../options.ts';
import type { Abortable, Receipt } from '../types.ts';
import { holdingsIn, idOfMember } from './escrow.ts';
import { Subscription } from './subscription.ts';
import type { BoundInfo, BoundOptions, EstimateOptions, SubscribeOptions } from './types.ts';

const defaultLeaseMs = 30_000;

/** @internal */
export function parseTimeout(input: unknown): number | undefined {
  return input === undefined ? undefined : parseInteger(input, 'timeoutMs', 0, maxTimeoutMs);
}

/** Bounds belong to the space. A read or a write under one waits until it is met, and else throws `BoundError`. */
export class Bounds {
  readonly #client: Client;
  readonly #replica: Replica;
  readonly #service: BoundsService;

  /** @internal */
  constructor(client: Client, replica: Replica, service: BoundsService) {
    this.#client = client;
    this.#replica = replica;
    this.#service = service;
  }

  /**
   * Takes the place of any bound on the same prefix, once it is committed.
   *
   * @example
   * await db.bounds.set('stock/', { numerical: 20, stalenessMs: 60_000 });
   */
  async set(prefix: Key, options: BoundOptions): Promise<Receipt> {
    const { signal, ...given } = parseOptions(options, 'set', [
      'numerical',
      'unit',
      'order',
      'stalenessMs',
      'eager',
      'timeoutMs',
      'writers',
      'at',
      'signal',
    ]);
    const bound = await this.#make({ ...given, prefix, eager: given.eager ?? true });
    return this.#client.submit({ then: [{ bound: formatBound(bound) }] }, { signal });
  }

  drop(prefix: Key, options?: Abortable): Promise<Receipt> {
    return this.#client.submit({ then: [{ unbound: prefix }] }, options);
  }

  /** The committed bounds and subscriptions. */
  list(): Promise<BoundInfo[]> {
    const { waiters, reading } = this.#service;
    return waiters.until(
      async (step) => {
        const { state } = step;
        const names = (feeds: readonly FeedId[]): string[] =>
          feeds.map((feed) => state.nameOf(feed));
        const infos: BoundInfo[] = [];
        for (const bound of boundsIn(state.catalog)) {
          const { numerical, unit, order, stalenessMs, eager, timeoutMs, writers, at } = bound;
          const perPart = (numerical ?? 0) / (writers.length * partsPerWriter);
          const shares =
            bound.subscription &&
            [...(await sharesOf(bound, step))].map(([feed, parts]) => ({
              name: state.nameOf(feed),
              margin: parts * perPart,
            }));
          const waitingFor = names(reading.awaited(bound, state));
          infos.push({
            prefix: userKey(bound.prefix),
            numerical,
            unit,
            order,
            stalenessMs,
            eager,
            timeoutMs,
            writers: names(writers),
            at: at && names(at),
            shares,
            waitingFor,
          });
        }
        return infos;
      },
      this.#service.waiters.deadline(undefined, undefined),
    );
  }

  /**
   * Resolves when every writer has agreed. The signal closes the subscription.
   *
   * @example
   * const sold = await db.bounds.subscribe('sold', { within: 10 });
   * for await (const value of sold) show(value);
   */
  async subscribe(key: Key, options: SubscribeOptions): Promise<Subscription> {
    this.#replica.throwIfWitness();
    const given = parseOptions(options, 'subscribe', [
      'within',
      'method',
      'rebalance',
      'eager',
      'leaseMs',
      'writers',
      'timeoutMs',
      'signal',
    ]);
    const {
      method = 'partition',
      rebalance = true,
      leaseMs = defaultLeaseMs,
      eager,
      writers,
      signal,
    } = given;
    const { subscriptions } = this.#service;
    const deadline = this.#service.waiters.deadline(signal, parseTimeout(given.timeoutMs));
    const counter = parseKey(key);
    const numerical = parseMargin(given.within, 'within');
    const value = await this.#replica.inspect((step) => counterAt(counter, step));
    if (value instanceof Error) throw value;
    const bound = await this.#make({
      prefix: key,
      numerical,
      eager,
      writers,
      subscription: { leaseMs, method, rebalance },
    });
    return new Subscription(subscriptions, await subscriptions.open(bound, deadline), signal);
  }

  /** Reads a counter once. With a subscription to it here, only as many writers are asked as the margin needs; else all. */
  async read(key: Key, options: EstimateOptions): Promise<Estimate> {
    this.#replica.throwIfWitness();
    const { within, timeoutMs, signal } = parseOptions(options, 'read', [
      'within',
      'timeoutMs',
      'signal',
    ]);
    const { waiters, subscriptions } = this.#service;
    const deadline = this.#service.waiters.deadline(signal, parseTimeout(timeoutMs));
    const counter = parseKey(key);
    if (overlapOf([rangeOfKey(counter)], closedRangesIn(this.#replica.catalog)?.closed ?? []))
      throw new InvalidInputError(
        `${describeKey(counter)} ${movedAway}, and only the root has bounds. Make a fresh read.`,
      );
    return estimate(waiters, subscriptions, counter, parseMargin(within, 'within'), deadline);
  }

  async #make(
    fields: Omit<BoundOptions, 'signal'> & { prefix: Key; subscription?: object },
  ): Promise<Bound> {
    this.#replica.throwIfHalted();
    this.#replica.throwIfWitness();
    const { members, writers } = await this.#replica.inspect(async (step) => ({
      ...(await holdingsIn(step, false)),
      writers: possibleWriters(step.state),
    }));
    const idsOf = (field: 'writers' | 'at'): string[] | undefined =>
      fields[field] === undefined
        ? undefined
        : parseList(fields[field], field, (name) => idOfMember(name, { members }));
    if (fields.numerical === undefined && (fields.unit ?? fields.writers) !== undefined)
      throw new InvalidInputError(
        '"unit" and "writers" go with a numerical error. Give one, or leave them out.',
      );
    const id = toHex(this.#replica.environment.randomBytes(idBytes));
    const defaults = {
      unit: fields.unit ?? 'amount',
      timeoutMs: fields.timeoutMs ?? defaultTimeoutMs,
    };
    return parseBound(
      {
        ...fields,
        ...defaults,
        id,
        writers: idsOf('writers') ?? writers,
        at: fields.subscription ? [this.#replica.self] : idsOf('at'),
      },
      'The bound',
    );
  }
}
