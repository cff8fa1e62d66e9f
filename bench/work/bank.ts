import { demand, demandEqual, itemAt } from '../harness/failure.ts';
import { running } from '../harness/running.ts';
import { perSecond, sum } from '../harness/statistics.ts';
import { accounts, openingBalance, type Transfers } from '../load/bank.ts';
import type { Cluster } from '../load/cluster.ts';
import type { TransferStyle } from '../load/store.ts';
import { startEtcd } from '../peers/etcd/cluster.ts';
import type { Run } from './run.ts';
import { together } from './sweep.ts';
import type { Workload } from './workload.ts';

interface Outcome {
  readonly rate: number;
  readonly percentRejected: number;
}

const inFlight = 48;
const styles = [
  { style: 'read and write', id: 'transact', name: 'by transact' },
  { style: 'add', id: 'add', name: 'by add and min' },
] as const;

function checkBalances(balances: readonly number[], made: readonly Transfers[]): void {
  demandEqual("the bank's total", sum(balances), accounts.length * openingBalance);
  for (const [index, balance] of balances.entries()) {
    const expected = openingBalance + sum(made.map(({ changes }) => itemAt(changes, index)));
    demandEqual(`the balance of ${accounts[index]}`, balance, expected);
    demand(balance >= 0, `${accounts[index]} is overdrawn.`);
  }
}

async function trial(run: Run, cluster: Cluster, style: TransferStyle): Promise<Outcome> {
  const { client, clients } = cluster;
  const transferFor = (ms: number): Promise<Transfers[]> =>
    Promise.all(
      clients.map((each) => each.runTransfers(style, { inFlight: inFlight / clients.length, ms })),
    );
  await client.openAccounts();
  await cluster.check(accounts.length);
  const warmUp = await transferFor(run.sized(750));
  const timed = await transferFor(run.sized(1_500));
  await cluster.check(accounts.length);
  checkBalances(await client.readBalances(), [...warmUp, ...timed]);

  const { done, ms } = together(timed);
  const attempts = sum(timed.map((transfers) => transfers.attempts));
  return { rate: perSecond(done, ms), percentRejected: 100 * (1 - done / attempts) };
}

export const bank: Workload = {
  name: 'bank',
  usesEtcd: true,
  rows: styles.flatMap(({ id, name }) => [
    { id: `bank-${id}`, work: `Bank transfers ${name}, committed`, unit: '/s', against: 'etcd' },
    {
      id: `bank-${id}-rejected`,
      work: `Bank transfers ${name}, share rejected`,
      unit: '%',
      against: 'etcd',
    },
  ]),
  async measure(run) {
    const [ours, theirs] = await run.sides(
      async () => {
        const outcomes: Outcome[] = [];
        for (const { style } of styles)
          outcomes.push(await run.onQuorate((space) => trial(run, space, style)));
        return outcomes;
      },
      () => running(startEtcd(), (cluster) => trial(run, cluster, 'read and write')),
    );
    return ours.flatMap(({ rate, percentRejected }) => [
      { ours: rate, theirs: theirs?.rate },
      { ours: percentRejected, theirs: theirs?.percentRejected },
    ]);
  },
};
