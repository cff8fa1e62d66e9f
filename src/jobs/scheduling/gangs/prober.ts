// Real round trips between any two workers: one is asked to ping the other, and says how long it took.
import type { WorkerId } from '../types.ts';
import { type GangNetwork, maxTargets, type Probe } from './messages.ts';

/** The fastest ping counts: the first may include making a connection, and any may have been queued. */
const pingsPerPair = 3;
const pingTimeoutMs = 1_000;
const measurementPeriods = 120;
const maxMeasurements = 100_000;
const maxSurveysServed = 64;
/** What a busy machine may add to a round trip, and how soon it may have calmed down. */
const noiseMs = 20;
const calmPeriods = 5;

interface Measurement {
  readonly roundTripMs: number;
  readonly expiresAtMs: number;
}

interface Wait {
  hear(from: WorkerId, probe: Probe): void;
  end(): void;
}

export const pairOf = (a: WorkerId, b: WorkerId): string => (a < b ? `${a} ${b}` : `${b} ${a}`);

export class Prober {
  readonly #network: GangNetwork;
  /** Oldest first. */
  readonly #measurements = new Map<string, Measurement>();
  readonly #waits = new Map<string, Wait>();
  readonly #serving = new Set<string>();
  #isClosed = false;

  constructor(network: GangNetwork) {
    this.#network = network;
  }

  /** Undefined if it has not been measured lately. */
  roundTripMs(a: WorkerId, b: WorkerId): number | undefined {
    if (a === b) return 0;
    const known = this.#measurements.get(pairOf(a, b));
    return known && known.expiresAtMs > this.#network.steadyMs() ? known.roundTripMs : undefined;
  }

  /** Measures those pairs that are not known. It ends in bounded time, and some may stay unknown. */
  async measure(source: WorkerId, others: readonly WorkerId[]): Promise<void> {
    const targets = others
      .filter((other) => this.roundTripMs(source, other) === undefined)
      .slice(0, maxTargets);
    if (targets.length === 0 || this.#isClosed) return;
    const token = this.#network.newToken();
    this.#network.send(source, { type: 'survey', token, targets });
    await this.#wait(token, (pingsPerPair + 1) * pingTimeoutMs, (from, probe) => {
      if (from !== source || probe.type !== 'surveyed') return false;
      for (const [index, target] of targets.entries()) {
        const roundTripMs = probe.roundTripsMs[index];
        if (typeof roundTripMs === 'number') this.#record(pairOf(source, target), roundTripMs);
      }
      return true;
    });
  }

  /** Forgets the measurements that only just missed a bound, so that they are made again. */
  doubtAbove(boundMs: number): void {
    const network = this.#network;
    const lastDueMs = network.steadyMs() + (measurementPeriods - calmPeriods) * network.periodMs;
    for (const [pair, { roundTripMs, expiresAtMs }] of this.#measurements) {
      if (expiresAtMs > lastDueMs) break;
      if (roundTripMs > boundMs && roundTripMs <= boundMs + noiseMs)
        this.#measurements.delete(pair);
    }
  }

  receive(from: WorkerId, probe: Probe): void {
    if (probe.type === 'ping') this.#network.send(from, { type: 'pong', token: probe.token });
    else if (probe.type === 'survey') void this.#serve(from, probe.token, probe.targets);
    else this.#waits.get(probe.token)?.hear(from, probe);
  }

  close(): void {
    this.#isClosed = true;
    for (const wait of [...this.#waits.values()]) wait.end();
  }

  async #serve(asker: WorkerId, token: string, targets: readonly WorkerId[]): Promise<void> {
    if (this.#serving.has(token) || this.#serving.size >= maxSurveysServed) return;
    this.#serving.add(token);
    const leastMs = new Map<WorkerId, number>();
    for (let round = 0; round < pingsPerPair; round++) await this.#ping(targets, leastMs);
    this.#serving.delete(token);
    const roundTripsMs = targets.map((target) => leastMs.get(target) ?? null);
    this.#network.send(asker, { type: 'surveyed', token, roundTripsMs });
  }

  async #ping(targets: readonly WorkerId[], leastMs: Map<WorkerId, number>): Promise<void> {
    const network = this.#network;
    if (this.#isClosed) return;
    const token = network.newToken();
    const sentAtMs = new Map<WorkerId, number>();
    for (const target of targets.filter((worker) => network.isReachable(worker))) {
      sentAtMs.set(target, network.steadyMs());
      network.send(target, { type: 'ping', token });
    }
    if (sentAtMs.size === 0) return;
    await this.#wait(token, pingTimeoutMs, (from) => {
      const startMs = sentAtMs.get(from);
      if (startMs === undefined) return false;
      const tookMs = network.steadyMs() - startMs;
      leastMs.set(from, Math.min(tookMs, leastMs.get(from) ?? tookMs));
      sentAtMs.delete(from);
      return sentAtMs.size === 0;
    });
  }

  #wait(
    token: string,
    timeoutMs: number,
    isLast: (from: WorkerId, probe: Probe) => boolean,
  ): Promise<void> {
    if (this.#isClosed) return Promise.resolve();
    return new Promise((resolve) => {
      const end = (): void => {
        cancelTimeout();
        this.#waits.delete(token);
        resolve();
      };
      const cancelTimeout = this.#network.after(timeoutMs, end);
      this.#waits.set(token, { end, hear: (from, probe) => isLast(from, probe) && end() });
    });
  }

  #record(pair: string, roundTripMs: number): void {
    const nowMs = this.#network.steadyMs();
    const expiresAtMs = nowMs + measurementPeriods * this.#network.periodMs;
    this.#measurements.delete(pair);
    this.#measurements.set(pair, { roundTripMs, expiresAtMs });
    for (const [oldest, measurement] of this.#measurements) {
      if (measurement.expiresAtMs > nowMs && this.#measurements.size <= maxMeasurements) break;
      this.#measurements.delete(oldest);
    }
  }
}
