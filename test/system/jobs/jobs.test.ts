// Five worker processes of the built command, and a sixth member that submits.
import { existsSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { expect, test } from 'vitest';
import { Random } from '../../../src/sim/world/random.ts';
import { type CliReplica, type Run, temporaryDirectory, voters } from '../../support/cli.ts';
import { freePorts } from '../../support/ports.ts';

const names = ['w1', 'w2', 'w3', 'w4', 'w5', 'desk'] as const;

/** Only against a hang: other tests share the cores. */
const patienceMs = 900_000;

// The kernel is the witness: a run holds one of its worker's two locks until it ends or is killed.
const script = `
  run="$QUORATE_JOB $QUORATE_ATTEMPT $QUORATE_WORKER"
  for core in 0 1; do
    exec 9>"$0/$QUORATE_WORKER.$core"
    if flock -n 9; then echo "$run" >>"$0/runs"; sleep "$1"; echo "$run"; exit; fi
  done
  echo "$run" >>"$0/overcommitted"`;

class Machine {
  process!: Run;
  readonly replica: CliReplica;
  readonly #command: string[];

  constructor(replica: CliReplica, command: string[]) {
    this.replica = replica;
    this.#command = command;
  }

  async start() {
    this.process = this.replica.start(...this.#command);
    await this.process.printed('stdout', '\n');
  }
}

async function pool(matchmaker: string) {
  const replicas = await voters(...names);
  const ports = await freePorts(names.length);
  const work = ['worker', '--allow', 'desk', '--cpus', '2', '--address', '127.0.0.1'];
  const machines = names.map(
    (name, at) =>
      new Machine(replicas[name], [
        ...(name === 'desk' ? ['serve'] : [...work, '--matchmaker', matchmaker]),
        ...['--listen', `127.0.0.1:${ports[at]}`],
        ...ports.slice(0, at).flatMap((port) => ['--peer', `ws://127.0.0.1:${port}`]),
      ]),
  );
  await Promise.all(machines.map((machine) => machine.start()));
  const [workers, desk] = [machines.slice(0, 5), machines[5] as Machine];
  for (const { process } of workers) await process.printed('stdout', 'ready');
  const witness = temporaryDirectory();
  const submit = async (id: string, count: number, seconds: number) =>
    desk.replica.ok(
      ...['job', 'submit', '--id', id, '--array', `${count}`, '--memory', '64MB', '--disk', '8MB'],
      ...['--', 'sh', '-c', script, witness, `${seconds}`],
    );
  const linesOf = (name: string) =>
    existsSync(join(witness, name))
      ? readFileSync(join(witness, name), 'utf8').split('\n').slice(0, -1)
      : [];
  return { workers, desk, submit, linesOf };
}

const listAt = async ({ replica }: Machine, ...id: string[]) =>
  (await replica.ok('job', 'list', ...id)).json;
const waitAt = ({ replica }: Machine, id: string) =>
  replica.ok('job', 'wait', id, '--timeout', `${patienceMs / 1_000}`);

test(
  '1,000 jobs get one result each while the workers and the submitter are killed',
  async () => {
    const random = new Random(12);
    const { workers, desk, submit, linesOf } = await pool('can');
    const accepted = new Map<string, unknown>();
    const audit = async (machine: Machine) => {
      for (const job of await listAt(machine))
        if (job.committed && job.code !== undefined) {
          expect(job).toEqual(accepted.get(job.id) ?? job);
          accepted.set(job.id, job);
        }
    };

    let kills = 0;
    const batches = Array.from({ length: 10 }, (_, at) => `b${at}`);
    for (const id of batches) {
      const before = linesOf('runs').length;
      await submit(id, 100, 0.1);
      for (let tries = 0; linesOf('runs').length < before + 10 && tries < 6000; tries++)
        await sleep(10);
      const victims = [random.pick(workers), ...(random.chance(0.5) ? [desk] : [])];
      await Promise.all(victims.map(({ process }) => process.stop('SIGKILL')));
      kills += victims.length;
      await audit(workers.find((one) => !victims.includes(one)) as Machine);
      await Promise.all(victims.map((victim) => victim.start()));
    }
    // These two stay dead, so that the last jobs wait for a lease to lapse.
    await desk.replica.ok('put', 'all-submitted', 'yes', '--wait', '60');
    const [lost, ...survivors] = workers as [Machine, Machine, ...Machine[]];
    await Promise.all([desk, lost].map(({ process }) => process.stop('SIGKILL')));

    for (const survivor of survivors) {
      for (const id of batches) await waitAt(survivor, id);
      await audit(survivor);
    }
    const jobs = await listAt(survivors[0]);
    const runs = linesOf('runs');
    expect(jobs.map(({ status }) => status)).toEqual(Array(1000).fill('succeeded'));
    expect(linesOf('overcommitted')).toEqual([]);
    const claims = runs.map((run) => run.split(' ').slice(0, 2).join(' '));
    expect(new Set(claims).size).toBe(runs.length);
    const runOf = ({ id, attempts, workers: [worker] }) => `${id} ${attempts} ${worker}`;
    expect(runs).toEqual(expect.arrayContaining(jobs.map(runOf)));
    const again = jobs.filter(({ attempts }) => attempts > 1);
    expect(again.length).toBeGreaterThan(0);
    for (const job of again.slice(0, 5))
      expect((await survivors[0].replica.run('job', 'logs', job.id)).stdout).toBe(
        `${runOf(job)}\n`,
      );
    console.log({ kills: kills + 2, runs: runs.length, claimedAgain: again.length });
  },
  patienceMs,
);

test.each(['can', 'cells'])(
  'with %s, an idle pool starts a job, and a burst spreads over all five',
  async (matchmaker) => {
    const { desk, submit, linesOf } = await pool(matchmaker);
    await submit('lone', 1, 0);
    await waitAt(desk, 'lone');
    await submit('burst', 150, 0);
    await waitAt(desk, 'burst');
    const jobs = await listAt(desk, 'burst');
    expect(new Set(jobs.map(({ workers: [worker] }) => worker)).size).toBe(5);
    expect(jobs.filter(({ attempts }) => attempts !== 1)).toEqual([]);
    expect(linesOf('overcommitted')).toEqual([]);
  },
  patienceMs,
);
