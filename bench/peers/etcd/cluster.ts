import { type Child, startChild } from '../../harness/children.ts';
import { demand, demandEqual, itemAt } from '../../harness/failure.ts';
import { freePorts, loopback } from '../../harness/loopback.ts';
import { scratchPath } from '../../harness/scratch.ts';
import { until } from '../../harness/waiting.ts';
import { type Remote, startWorker } from '../../harness/worker.ts';
import type { Cluster } from '../../load/cluster.ts';
import { countKeys, hash, status } from './calls.ts';
import type { EtcdCommands } from './client-process.ts';
import { Grpc } from './grpc.ts';
import { etcdEnvironment } from './tools.ts';

export interface EtcdCluster extends Cluster {
  readonly client: Remote<EtcdCommands>;
  readonly leaderUrl: string;
}

interface Node {
  readonly name: string;
  readonly clientUrl: string;
  readonly peerUrl: string;
}

function startNode({ name, clientUrl, peerUrl }: Node, nodes: readonly Node[]): Child {
  const flags = {
    name,
    'data-dir': scratchPath(name),
    'listen-client-urls': clientUrl,
    'advertise-client-urls': clientUrl,
    'listen-peer-urls': peerUrl,
    'initial-advertise-peer-urls': peerUrl,
    'initial-cluster': nodes.map((node) => `${node.name}=${node.peerUrl}`).join(','),
    'quota-backend-bytes': 8e9,
    // A node that is short of CPU must not unseat the leader.
    'pre-vote': true,
    logger: 'zap',
    'log-level': 'error',
  };
  const args = Object.entries(flags).map(([flag, value]) => `--${flag}=${value}`);
  return startChild('etcd', args, { env: etcdEnvironment });
}

/** Asks every node, on a connection of its own. */
function askEach<T>(nodes: readonly Node[], ask: (grpc: Grpc) => Promise<T>): Promise<T[]> {
  return Promise.all(
    nodes.map(({ clientUrl }) => {
      const grpc = new Grpc(clientUrl);
      return ask(grpc).finally(() => grpc.close());
    }),
  );
}

async function findLeader(nodes: readonly Node[], children: readonly Child[]): Promise<Node> {
  const ended = Promise.race(children.map((child) => child.ended.then(() => child)));
  let index = -1;
  await until('etcd has a leader', async () => {
    const answer = await Promise.race([askEach(nodes, status).catch(() => []), ended]);
    if (!Array.isArray(answer)) throw new Error(`etcd ended:\n${answer.output()}`);
    index = answer.findIndex(({ isLeader }) => isLeader);
    return index >= 0 && answer.every(({ hasLeader }) => hasLeader);
  });
  return itemAt(nodes, index);
}

async function check(nodes: readonly Node[], leader: Node, keys: number): Promise<void> {
  // The count is linearizable, so each node has applied every write by the time it answers.
  for (const count of await askEach(nodes, countKeys)) demandEqual("etcd's keys", count, keys);
  const { isLeader, revision } = itemAt(await askEach([leader], status), 0);
  demand(isLeader, "etcd's leader changed, so its client was talking to a follower.");
  const hashes = await askEach(nodes, (grpc) => hash(grpc, revision));
  demand(new Set(hashes).size === 1, "etcd's nodes hold different data.");
}

/** Three new nodes on free loopback ports, and a client process that talks to their leader. */
export async function startEtcd(): Promise<EtcdCluster> {
  const urls = (await freePorts(6)).map((port) => `http://${loopback}:${port}`);
  const nodes = [0, 1, 2].map((index) => ({
    name: `etcd${index}`,
    clientUrl: itemAt(urls, index),
    peerUrl: itemAt(urls, index + 3),
  }));
  const children = nodes.map((node) => startNode(node, nodes));
  const leader = await findLeader(nodes, children);
  const script = new URL('client-process.js', import.meta.url);
  const worker = startWorker<EtcdCommands>(script, [leader.clientUrl]);
  return {
    leaderUrl: leader.clientUrl,
    client: worker.call,
    clients: [worker.call],
    check: (keys) => check(nodes, leader, keys),
    async stop(): Promise<void> {
      await worker.stop();
      // The data is thrown away, and an orderly end spends seconds on handing over the lead.
      for (const child of children) child.process.kill('SIGKILL');
      await Promise.all(children.map(({ ended }) => ended));
    },
  };
}
