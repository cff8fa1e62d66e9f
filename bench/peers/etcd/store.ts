import { itemAt } from '../../harness/failure.ts';
import type { Store } from '../../load/store.ts';
import { get, put, txn } from './calls.ts';
import type { Grpc } from './grpc.ts';

/**
 * A read that a compare-and-swap will check is serializable, and a failed one brings back the
 * present value: both save etcd a round.
 */
export function etcdStore(grpc: Grpc): Store {
  return {
    put: async (key, value) => void (await put(grpc, key, value)),
    putAll: async (puts) => void (await txn(grpc, { puts })),
    get: async (key, consistency) => (await get(grpc, key, consistency === 'serializable')).value,

    async modify(key, change, isOver) {
      let held = await get(grpc, key, true);
      do {
        const { succeeded, read } = await txn(grpc, {
          unchanged: [[key, held.modRevision]],
          puts: [[key, change(held.value)]],
          readsOtherwise: [key],
        });
        if (succeeded) return true;
        held = itemAt(read(), 0);
      } while (!isOver());
      return false;
    },

    /** etcd has no addition, so both styles are a compare-and-swap. */
    async transfer({ from, to, amount }) {
      const held = (await txn(grpc, { reads: [from, to] })).read();
      const [payer, payee] = [itemAt(held, 0), itemAt(held, 1)];
      if (Number(payer.value) < amount) return { attempts: 1, isCommitted: false };
      const { succeeded } = await txn(grpc, {
        unchanged: [
          [from, payer.modRevision],
          [to, payee.modRevision],
        ],
        puts: [
          [from, Number(payer.value) - amount],
          [to, Number(payee.value) + amount],
        ],
      });
      return { attempts: 1, isCommitted: succeeded };
    },
  };
}
