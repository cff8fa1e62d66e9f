import type { Status } from 'quorate';
import { demand, demandEqual, itemAt } from '../harness/failure.ts';
import { until } from '../harness/waiting.ts';
import type { Client, Cluster } from '../load/cluster.ts';
import { type Member, type Profile, startMember } from './member.ts';

/** Voters of weight 1 under the default rule, each in a process of its own. */
export class Space implements Cluster {
  readonly members: readonly Member[];
  readonly client: Member['call'];
  readonly clients: readonly Client[];
  readonly addresses: string[] = [];

  private constructor(members: readonly Member[]) {
    this.members = members;
    this.client = this.member(0).call;
    this.clients = members.map(({ call }) => call);
  }

  /** All have caught up and are listening, and none is connected. */
  static async apart(size: number, profile?: Profile): Promise<Space> {
    const space = new Space(Array.from({ length: size }, (_, n) => startMember(`m${n}`, profile)));
    for (const [index, { call, directory }] of space.members.entries()) {
      if (index === 0) await call.create(directory);
      else await call.join(directory, await space.client.invite({}), space.address(0), 0);
      space.addresses.push(await call.listen());
      for (const other of space.members.slice(1, index + 1))
        await other.call.sync(space.address(0));
    }
    return space;
  }

  /** Three voters, with a standing connection between each pair. */
  static async connected(profile?: Profile): Promise<Space> {
    const space = await Space.apart(3, profile);
    await space.connect(space.addresses);
    return space;
  }

  member(index: number): Member {
    return itemAt(this.members, index);
  }

  address(index: number): string {
    return itemAt(this.addresses, index);
  }

  /** Each member dials those before it, at these addresses. */
  async connect(addresses: readonly string[]): Promise<void> {
    for (const [index, { call }] of this.members.entries())
      for (const address of addresses.slice(0, index)) await call.connect(address);
    const size = this.members.length;
    const isReady = ({ connected, members, pending }: Status): boolean =>
      connected.length === size - 1 &&
      members.filter(({ weight }) => weight === 1).length === size &&
      pending === 0;
    await until('all vote and are connected', async () => (await this.statuses()).every(isReady));
  }

  statuses(): Promise<Status[]> {
    return Promise.all(this.members.map(({ call }) => call.status()));
  }

  async check(keys: number): Promise<void> {
    let statuses: Status[] = [];
    await until('every replica has decided every write', async () => {
      statuses = await this.statuses();
      return statuses.every(({ pending, slot }) => pending === 0 && slot === statuses[0]?.slot);
    });
    for (const status of statuses) {
      demandEqual('the rule', status.rule, 'resilient');
      demandEqual(`the keys of ${status.name}`, status.keys, keys);
      demandEqual(`the digest of ${status.name}`, status.digest, statuses[0]?.digest);
      demand(status.alarms.length === 0, status.alarms.join(' '));
    }
  }

  /** Of each replica, in megabytes. */
  peakRss(): Promise<number[]> {
    return Promise.all(
      this.members.map(async ({ call }) => (await call.memory()).peakRssBytes / 1e6),
    );
  }

  async stop(): Promise<void> {
    await Promise.all(this.members.map((member) => member.stop()));
  }
}
