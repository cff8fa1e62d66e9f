// Chooses a worker for each job, from the fresh answers of a few that fit.
import type { Environment } from '../../../base/environment.ts';
import { Queue } from '../../../base/queue.ts';
import { isWithin, noResources, plus, queryFor, resourceNames } from '../../scheduling/fit.ts';
import type { Found, Needs, Resources, Sighting, WorkerId } from '../../scheduling/types.ts';
import { answerTimeoutMs, type Goal } from './search.ts';

/** One search, shared by all the jobs with the same needs that come while it runs. */
interface Survey {
  readonly jobs: { count: number };
  readonly result: Promise<Found>;
}

interface Placement {
  readonly worker: WorkerId;
  readonly needs: Needs;
  readonly atMs: number;
}

/** How long a placement may take to be committed, and to show in the worker's own load. */
const settleMs = 1_500;
const maxUnsettled = 4_096;
const deadlineMs = 5_000;
/** It stops at this many workers that could start the job, or else this many that fit. */
const idleChoices = 3;
const busyChoices = 8;
const maxChoices = 128;
/** A worker that the job would fill ranks with a far larger one that is this much faster. */
const snugnessWorth = 0.1;

export class Placer {
  readonly #environment: Environment;
  readonly #search: (goal: Goal) => Promise<Found>;
  readonly #surveys = new Map<string, Survey>();
  readonly #unsettled = new Queue<Placement>();
  /** The unsettled placements, added up by worker. */
  readonly #promised = new Map<WorkerId, { jobs: number; resources: Resources }>();

  constructor(environment: Environment, search: (goal: Goal) => Promise<Found>) {
    this.#environment = environment;
    this.#search = search;
  }

  async place(needs: Needs): Promise<WorkerId | undefined> {
    const { workers } = await this.#survey(needs);
    this.#settle();
    let best: { worker: WorkerId; cost: number } | undefined;
    for (const sighting of workers) {
      const cost = this.#cost(needs, sighting);
      if (best === undefined || cost < best.cost) best = { worker: sighting.profile.id, cost };
    }
    if (best === undefined) return undefined;
    const placement = { worker: best.worker, needs, atMs: this.#environment.steadyMs() };
    this.#unsettled.push(placement);
    this.#count(placement, 1);
    return best.worker;
  }

  #survey(needs: Needs): Promise<Found> {
    const key = JSON.stringify(queryFor(needs));
    let survey = this.#surveys.get(key);
    if (survey === undefined) {
      const jobs = { count: 0 };
      // Begun a moment later, so that it is sized for the whole of a burst.
      const result = Promise.resolve()
        .then(() => this.#search(this.#goal(needs, jobs)))
        .finally(() => this.#surveys.delete(key));
      survey = { jobs, result };
      this.#surveys.set(key, survey);
    }
    survey.jobs.count++;
    return survey.result;
  }

  #goal(needs: Needs, jobs: Survey['jobs']): Goal {
    this.#settle();
    const startedAtMs = this.#environment.steadyMs();
    const wanted = (found: readonly Sighting[]): number => {
      // With a choice in hand, a job does not wait for a silent worker to be asked again.
      const waitedMs = this.#environment.steadyMs() - startedAtMs;
      if (found.length > 0 && waitedMs >= answerTimeoutMs * (found.length > 1 ? 1 : 2)) return 0;
      const idle = found.filter((sighting) => this.#cost(needs, sighting) < 0).length;
      const others = jobs.count - 1;
      const choices = Math.min(maxChoices, busyChoices + others);
      return Math.min(idleChoices + others - idle, choices - found.length);
    };
    const cost = (sighting: Sighting): number => this.#cost(needs, sighting);
    return { query: queryFor(needs), deadlineMs, wanted, cost };
  }

  /**
   * Below zero if the job could start now. Otherwise the work ahead of it for each core, or for
   * whichever resource is scarcer there, over the speed.
   */
  #cost(needs: Needs, { profile, load }: Sighting): number {
    const promised = this.#promised.get(profile.id)?.resources ?? noResources;
    const room = plus(load.free, plus(load.demand, promised), -1);
    const speed = Math.max(profile.speed, Number.EPSILON);
    const shares = (amount: (name: keyof Resources) => number): number[] =>
      resourceNames.map((name) => (profile[name] > 0 ? amount(name) / profile[name] : 0));
    if (!isWithin(needs, room))
      return Math.max(0, ...shares((name) => profile[name] - room[name] + needs[name])) / speed;
    const snugness = shares((name) => needs[name]).reduce((a, b) => a + b) / resourceNames.length;
    return -speed * (1 + snugnessWorth * snugness);
  }

  #settle(): void {
    const settledBeforeMs = this.#environment.steadyMs() - settleMs;
    for (let first = this.#unsettled.at(0); first !== undefined; first = this.#unsettled.at(0)) {
      if (first.atMs >= settledBeforeMs && this.#unsettled.length < maxUnsettled) return;
      this.#unsettled.shift();
      this.#count(first, -1);
    }
  }

  #count({ worker, needs }: Placement, sign: 1 | -1): void {
    const { jobs, resources } = this.#promised.get(worker) ?? { jobs: 0, resources: noResources };
    if (jobs + sign === 0) this.#promised.delete(worker);
    else this.#promised.set(worker, { jobs: jobs + sign, resources: plus(resources, needs, sign) });
  }
}
