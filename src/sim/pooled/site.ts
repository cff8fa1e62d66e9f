// Stands in for a worker's disk and processes, and tells the audit what is done with them.
import { present } from '../../base/assert.ts';
import { concatBytes, decodeUtf8, encodeUtf8 } from '../../base/bytes.ts';
import { deferred } from '../../base/waiting.ts';
import type { JobFile } from '../../jobs/pool/job-files.ts';
import type { Ending, Launch, Started } from '../../jobs/running/processes.ts';
import type { JobRuntime, RunDirectory } from '../../jobs/worker/runtime.ts';
import { demand } from '../checks/history.ts';
import { type Offer, printedBy, type SeenRun } from '../checks/jobs.ts';
import type { Node } from '../world/machine.ts';
import type { PoolSimulation } from './simulation.ts';

export function pieceOf(name: string, text: string): JobFile {
  const bytes = encodeUtf8(text);
  return {
    name,
    size: bytes.length,
    executable: false,
    async *read(start, end) {
      yield bytes.subarray(start, end);
    },
  };
}

export class SimulatedSite implements JobRuntime {
  readonly machine: JobRuntime['machine'];
  /** Those that have been made, and not cleared. */
  readonly stalls: Set<string> = new Set();
  readonly #simulation: PoolSimulation;
  readonly #node: Node;
  readonly #offer: Offer;
  readonly #onStart: (run: SeenRun) => void;

  constructor(
    simulation: PoolSimulation,
    node: Node,
    offer: Offer,
    onStart: (run: SeenRun) => void,
  ) {
    this.#simulation = simulation;
    this.#node = node;
    this.#offer = offer;
    this.#onStart = onStart;
    const { cpus, memoryMb } = offer;
    this.machine = { cpus, memoryMb, diskMb: 1 << 20, platform: 'linux-x64', speed: 1 };
  }

  runDirectoryFor(runDirectory: string): RunDirectory {
    const { process, name: worker } = this.#node;
    const { endpoints, random, plan } = this.#simulation;
    const files = new Map<string, string>();
    const useDisk = (): Promise<void> => process.sleep(random.exponential(5 * plan.diskLatencyMs));
    return {
      make: () => useDisk().then(() => void this.stalls.add(runDirectory)),
      async put(name, bytes) {
        const parts: Uint8Array[] = [];
        for await (const part of bytes) parts.push(part);
        files.set(name, decodeUtf8(concatBytes(parts)));
      },
      async freeEndpoint() {
        const endpoint = `${worker}:${endpoints.size}`;
        endpoints.set(endpoint, { runDirectory, worker });
        return endpoint;
      },
      start: (launch) => this.#start(runDirectory, launch, files),
      log: (stream) => useDisk().then(() => pieceOf(stream, files.get(stream) ?? '')),
      gather: async (name, into) =>
        void into.push(pieceOf(name, present(files.get(name), 'a run leaves its output'))),
      clear: () => useDisk().then(() => void this.stalls.delete(runDirectory)),
    };
  }

  async close(): Promise<void> {
    const { audit } = this.#simulation;
    const left = audit.runs.find(({ worker, isOver }) => worker === this.#offer && !isOver);
    demand(!left, () => `${this.#offer.name} has stopped, and ${left?.job} runs on`);
  }

  #start(
    runDirectory: string,
    { command, env }: Pick<Launch, 'command' | 'env'>,
    files: Map<string, string>,
  ): Started {
    const simulation = this.#simulation;
    const { process } = this.#node;
    const { scheduler } = simulation.world;
    const order = present(simulation.orders.get(command[0] as string), 'the job was submitted');
    const run: SeenRun = {
      order,
      job: env.QUORATE_JOB as string,
      attempt: Number(env.QUORATE_ATTEMPT),
      rank: Number(env.QUORATE_RANK),
      worker: this.#offer,
    };
    const told = `${run.worker.name}: attempt ${run.attempt} of ${run.job} (${order.token})`;
    simulation.note(`${told} starts`);
    void simulation.spawn(() => {
      simulation.audit.sawStart(run);
      demand(!order.hasFiles || files.get('in') === order.token, () => `${told} has a wrong input`);
      if (order.nodes > 1) this.#checkRanks(runDirectory, run, env.QUORATE_PEERS ?? '');
      this.#onStart(run);
    });
    files.set('stdout', printedBy(run)).set('out', printedBy(run));

    const ended = deferred<Ending>();
    // On the world's clock, as a job's processes go on while their worker is paused.
    const endAfter = (delayMs: number, ending: Ending): void =>
      void scheduler.after(delayMs, () => {
        if (run.isOver) return;
        simulation.note(`${told} ends with ${ending.code}`);
        Object.assign(run, { isOver: true }, 'problem' in ending ? {} : ending);
        forgetKill();
        process.after(0, () => ended.resolve(ending));
      });
    const forgetKill = process.onKill(() => {
      simulation.mark('run lost with its worker');
      run.isOver = true;
    });
    const fails = run.rank === order.nodes - 1 && run.attempt <= order.failingAttempts;
    endAfter(order.durationMs * (0.5 + simulation.random.exponential(0.5)), {
      code: fails ? 3 : 0,
    });
    return {
      ended: ended.promise,
      stop() {
        run.isExcused = true;
        endAfter(simulation.random.pick([1, 1, 2_000]), {
          code: 143,
          problem: 'stopped',
          reason: '',
        });
      },
    };
  }

  /** All of them must have been ready for this very attempt. */
  #checkRanks(runDirectory: string, { order, job, rank, worker }: SeenRun, peers: string): void {
    const ranks = peers.split(',').map((endpoint) => this.#simulation.endpoints.get(endpoint));
    const workers = new Set(
      ranks.flatMap((one) => (one?.runDirectory === runDirectory ? one.worker : [])),
    );
    demand(
      workers.size === order.nodes && ranks[rank]?.worker === worker.name,
      () => `rank ${rank} of ${job} starts on ${worker.name} with the peers "${peers}"`,
    );
  }
}
