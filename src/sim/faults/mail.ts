// Replicas that meet through a bad shared folder, through two relays, and by bundles.
import { concatBytes, toByteString } from '../../base/bytes.ts';
import { sha256 } from '../../base/crypto.ts';
import { QuorateError } from '../../base/errors.ts';
import { packBundle, unpackBundles } from '../../sync/mailbox/bundle.ts';
import type { Carrier } from '../../sync/mailbox/carrier.ts';
import { type Delivery, Mailbox } from '../../sync/mailbox/mailbox.ts';
import { attendMailbox } from '../../sync/mailbox/standing.ts';
import { boxOf, labelBytes, readLabel } from '../../sync/parcels/label.ts';
import { decodeLetter } from '../../sync/parcels/letter.ts';
import { unwrap } from '../../sync/parcels/wrapping.ts';
import { RelayClient } from '../../sync/relay/client.ts';
import { Depot } from '../../sync/relay/depot.ts';
import { Forwarding } from '../../sync/relay/forwarding.ts';
import { serveClient } from '../../sync/relay/service.ts';
import { demand } from '../checks/history.ts';
import { type Node, untilKilled } from '../world/machine.ts';
import type { Endpoint } from '../world/network.ts';
import { Process } from '../world/process.ts';
import { fileFaults, SharedFolder } from '../world/shared-folder.ts';
import { onAnyMember } from './clients.ts';
import type { Action, Simulation, Workload } from './simulation.ts';

const user = {
  id: 'user',
  name: 'user',
  quotaBytes: 1 << 30,
  secret: sha256('token'),
  forwards: true,
};

interface Station extends Endpoint {
  readonly depot: Depot;
}

export class MailboxWorkload implements Workload {
  readonly actions: readonly Action[] = [
    onAnyMember(9, (_, node) => this.#sync(node, 'folder')),
    onAnyMember(4, (_, node) =>
      this.#sync(node, this.#simulation.random.pick(['relay 0', 'relay 1'])),
    ),
    onAnyMember(0.5, (_, node) => this.#attend(node)),
    onAnyMember(3, (_, node) => this.#writeBundle(node)),
    onAnyMember(4, (_, node) => this.#readBundles(node)),
    { weight: 2, perform: () => this.#forward() },
  ];
  readonly #simulation: Simulation;
  readonly #sharedFolder: SharedFolder;
  readonly #relays: Station[] = [];
  readonly #mailboxes = new WeakMap<Node, Map<string, Mailbox>>();
  readonly #bundles: Uint8Array[] = [];
  /** By member: its seed, and every key of the space that it has been seen to hold. */
  readonly #secrets = new Map<string, { seed: Uint8Array; keys: Set<Uint8Array | undefined> }>();

  constructor(simulation: Simulation) {
    const { world, plan, random } = simulation;
    this.#simulation = simulation;
    this.#sharedFolder = Object.assign(
      new SharedFolder(random, () => world.machines.map(({ name }) => name)),
      {
        latencyMs: plan.networkLatencyMs,
        lagMs: simulation.clientTimeoutMs / 3,
        rates: Object.fromEntries(
          fileFaults.map((fileFault) => [fileFault, random.pick([0, 0.05, 0.25])]),
        ),
        onAccident: (fileFault: (typeof fileFaults)[number], name: string) =>
          simulation.mark(`parcel ${fileFault}`, `${name} is ${fileFault}`),
        onDelete: () => simulation.mark('parcel pruned'),
      },
    );
    void simulation.healing.then(() => Object.assign(this.#sharedFolder, { rates: {} }));
    simulation.syncMailbox = (node) => this.#sync(node, 'folder');
  }

  async prepare(): Promise<void> {
    const { scheduler, random } = this.#simulation.world;
    for (const name of ['relay 0', 'relay 1']) {
      const endpoint = { name, process: new Process(scheduler, random, { offsetMs: 0 }) };
      const depot = await Depot.open(new SharedFolder(random, () => []).carrierFor(endpoint));
      this.#relays.push({ ...endpoint, depot });
    }
  }

  async #sync(node: Node, place: string): Promise<void> {
    this.#simulation.note(`${node.name} syncs with the ${place}`);
    const sync = async (): Promise<void> => {
      const carrier = await this.#open(node, place);
      this.#note(
        await this.#mailboxOf(node, place)
          .sync(carrier)
          .finally(() => carrier.close()),
      );
    };
    await untilKilled(node.process, sync()).catch((error: unknown) =>
      this.#throwUnlessExpected(error, node.name, place),
    );
  }

  #attend(node: Node): Promise<void> {
    const simulation = this.#simulation;
    const place = simulation.random.pick(['folder', 'relay 0']);
    const ending = new AbortController();
    void simulation.healing.then(() => ending.abort());
    node.process.after(3 * simulation.clientTimeoutMs, () => ending.abort());
    const route = { address: place, peer: place, open: () => this.#open(node, place) };
    return attendMailbox(
      node,
      this.#mailboxOf(node, place),
      route,
      (event) =>
        'error' in event &&
        simulation.spawn(() => this.#throwUnlessExpected(event.error, node.name, place)),
      ending.signal,
    );
  }

  async #forward(): Promise<void> {
    const [near, far] = this.#simulation.random.shuffled(this.#relays) as [Station, Station];
    try {
      const client = await this.#dial(near, far, undefined);
      await new Forwarding(near.depot, client, user).round().finally(() => client.close());
      if (near.depot.items.length > 0) this.#simulation.mark('parcels forwarded');
    } catch (error) {
      this.#throwUnlessExpected(error, near.name, far.name);
    }
  }

  async #writeBundle(node: Node): Promise<void> {
    const { random, survivors } = this.#simulation;
    const reader = random.chance(0.7) ? random.pick(survivors).node?.replica.self : undefined;
    const parcels: Uint8Array[] = [];
    const audit = this.#auditor(node);
    await packBundle(node, reader, async (bytes) => void parcels.push(audit(bytes)));
    this.#bundles.push(concatBytes(parcels));
  }

  async #readBundles(node: Node): Promise<void> {
    const { random } = this.#simulation;
    const files = random
      .shuffled(this.#bundles.slice(-4))
      .slice(0, random.integer(1, 2))
      .map((whole, index) => {
        const bytes = new Uint8Array(
          whole.subarray(0, random.chance(0.15) ? random.integer(0, whole.length) : undefined),
        );
        if (bytes.length > 0 && random.chance(0.15))
          bytes[random.integer(0, bytes.length - 1)] = 0x55;
        const read = async (position: number, length: number): Promise<Uint8Array> =>
          bytes.slice(position, position + length);
        return { name: String(index), size: bytes.length, read };
      });
    const delivery = await unpackBundles(node, files);
    if (delivery.receivedBlocks > 0) this.#simulation.mark('bundle taken in');
    this.#note(delivery);
  }

  #note({ snapshotPages, missing, skipped }: Delivery): void {
    const simulation = this.#simulation;
    if (snapshotPages > 0) simulation.mark('snapshot in parcels');
    if (missing.length > 0) simulation.mark('missing blocks noticed');
    if (skipped.some(({ problem }) => problem.includes('was not given')))
      simulation.mark('parcel not for this member');
  }

  #mailboxOf(node: Node, place: string): Mailbox {
    const all = this.#mailboxes.get(node) ?? new Map<string, Mailbox>();
    this.#mailboxes.set(node, all.set(place, all.get(place) ?? new Mailbox(node, place)));
    return all.get(place) as Mailbox;
  }

  async #open(node: Node, place: string): Promise<Carrier> {
    const relay = this.#relays.find(({ name }) => name === place);
    const carrier = relay
      ? await this.#dial(node, relay, boxOf(node.replica.space))
      : this.#sharedFolder.carrierFor(node);
    const [put, audit] = [carrier.put.bind(carrier), this.#auditor(node)];
    return Object.assign(carrier, {
      put: (name: string, bytes: Uint8Array) => put(name, audit(bytes)),
    });
  }

  #dial(caller: Endpoint, relay: Station, box: string | undefined): Promise<RelayClient> {
    const [near, far] = this.#simulation.world.network.connect(caller, relay);
    const service = { depot: relay.depot, findUser: () => user, environment: relay.process };
    this.#simulation.spawn(() =>
      serveClient(far, user.secret, service).catch((error: unknown) =>
        this.#throwUnlessExpected(error, relay.name, caller.name),
      ),
    );
    return RelayClient.over(
      near,
      { secret: user.secret, box },
      caller.process,
      new AbortController().signal,
    );
  }

  /** Checks each parcel that is sealed from now on against those whom the node already knows to be removed. */
  #auditor({ name, replica }: Node): (bytes: Uint8Array) => Uint8Array {
    for (const { node } of this.#simulation.world.machines) {
      if (node === undefined) continue;
      const keys = this.#secrets.get(node.replica.self)?.keys ?? new Set();
      this.#secrets.set(node.replica.self, {
        seed: node.seed,
        keys: keys.add(node.replica.spaceKey?.secret),
      });
    }
    const removed = replica.roster.admissions.flatMap(({ feed }) =>
      feed !== replica.self && replica.departureOf(feed) ? (this.#secrets.get(feed) ?? []) : [],
    );
    return (bytes) => {
      this.#simulation.spawn(() => {
        demand(!toByteString(bytes).includes('account'), () => `${name} sent a key in the clear`);
        for (const { seed, keys } of removed) {
          this.#simulation.mark('parcel sealed after a removal');
          const label = readLabel(bytes);
          const opens = [...keys].some((held) => {
            const opened = unwrap(bytes.subarray(labelBytes), label, { seed, held });
            const letter =
              opened && label.number > 0
                ? decodeLetter(opened.contents, label, opened.secret)
                : undefined;
            const isFarewell = letter?.farewell && letter.heads.length + letter.blocks.length === 0;
            if (isFarewell) this.#simulation.mark('farewell by mail');
            return opened && !isFarewell;
          });
          demand(!opens, () => `${name} sealed a parcel that a removed member can open`);
        }
      });
      return bytes;
    };
  }

  #throwUnlessExpected(error: unknown, machine: string, place: string): void {
    const isStalled =
      error instanceof QuorateError && error.message.startsWith('No snapshot can be made');
    if (!isStalled || !this.#simulation.faulted.has(machine))
      this.#simulation.throwUnlessExpected(error, machine, place);
  }
}
