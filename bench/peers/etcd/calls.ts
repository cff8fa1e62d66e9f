// etcd's calls, with the field numbers of its rpc.proto and kv.proto.
import type { Grpc } from './grpc.ts';
import { bytesField, type Message, numberField } from './protobuf.ts';

export interface Versioned {
  readonly value: string;
  readonly modRevision: number;
}

export interface Txn {
  /** Keys, with the revision that must have modified each last. */
  readonly unchanged?: readonly (readonly [key: string, modRevision: number])[];
  readonly puts?: readonly (readonly [key: string, value: string | number])[];
  /** Serializable. They are made if `unchanged` holds. */
  readonly reads?: readonly string[];
  readonly readsOtherwise?: readonly string[];
}

export interface NodeStatus {
  readonly isLeader: boolean;
  readonly hasLeader: boolean;
  readonly revision: number;
}

const compareModRevision = 2;

const putRequest = (key: string, value: string | number): string =>
  bytesField(1, key) + bytesField(2, String(value));
const rangeRequest = (key: string, isSerializable: boolean): string =>
  bytesField(1, key) + (isSerializable ? numberField(7, 1) : '');
const compare = (key: string, modRevision: number): string =>
  numberField(2, compareModRevision) + bytesField(3, key) + numberField(6, modRevision);

function firstIn(rangeResponse: Message): Versioned {
  const keyValue = rangeResponse.message(2);
  return { value: keyValue.bytes(5), modRevision: keyValue.number(3) };
}

export function put(grpc: Grpc, key: string, value: string): Promise<unknown> {
  return grpc.call('KV/Put', putRequest(key, value));
}

export async function get(grpc: Grpc, key: string, isSerializable: boolean): Promise<Versioned> {
  return firstIn(await grpc.call('KV/Range', rangeRequest(key, isSerializable)));
}

export async function txn(
  grpc: Grpc,
  { unchanged = [], puts = [], reads = [], readsOtherwise = [] }: Txn,
): Promise<{ succeeded: boolean; read(): Versioned[] }> {
  const request = [
    ...unchanged.map((condition) => bytesField(1, compare(...condition))),
    ...puts.map((pair) => bytesField(2, bytesField(2, putRequest(...pair)))),
    ...reads.map((key) => bytesField(2, bytesField(1, rangeRequest(key, true)))),
    ...readsOtherwise.map((key) => bytesField(3, bytesField(1, rangeRequest(key, true)))),
  ];
  const response = await grpc.call('KV/Txn', request.join(''));
  return {
    succeeded: response.number(2) === 1,
    read: () => response.messages(3).map((operation) => firstIn(operation.message(1))),
  };
}

export async function countKeys(grpc: Grpc): Promise<number> {
  const everyKey = bytesField(1, '\0') + bytesField(2, '\0');
  return (await grpc.call('KV/Range', everyKey + numberField(9, 1))).number(4);
}

export async function status(grpc: Grpc): Promise<NodeStatus> {
  const response = await grpc.call('Maintenance/Status', '');
  const header = response.message(1);
  const leader = response.number(4);
  return {
    isLeader: leader === header.number(2),
    hasLeader: leader !== 0,
    revision: header.number(3),
  };
}

export async function hash(grpc: Grpc, revision: number): Promise<number> {
  return (await grpc.call('Maintenance/HashKV', numberField(1, revision))).number(2);
}
