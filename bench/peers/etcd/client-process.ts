// The process that puts the load on etcd's leader.
import { Etcd3 } from 'etcd3';
import { obey } from '../../harness/worker.ts';
import { loadCommands } from '../../load/commands.ts';
import { randomPair } from '../../load/data.ts';
import { drive, type Pace, type Tally } from '../../load/drive.ts';
import { Random } from '../../load/random.ts';
import { Grpc } from './grpc.ts';
import { etcdStore } from './store.ts';

const [, , url] = process.argv;
if (url === undefined) throw new Error("The client needs the leader's URL.");
const random = new Random('m0');
const store = etcdStore(new Grpc(url));
const etcd3 = new Etcd3({ hosts: url, grpcOptions: { 'grpc.enable_http_proxy': 0 } });

const commands = {
  ...loadCommands(() => store, random),
  writeThroughEtcd3: (pace: Pace): Promise<Tally> =>
    drive(pace, () => {
      const [key, value] = randomPair(random);
      return etcd3.kv.put({ key: Buffer.from(key), value: Buffer.from(value) });
    }),
};

export type EtcdCommands = typeof commands;

obey(commands);
