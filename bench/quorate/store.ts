import type { Database, QuorateError, Receipt } from 'quorate';
import { demandEqual } from '../harness/failure.ts';
import type { Store, Transfer, TransferResult } from '../load/store.ts';

class InsufficientFunds extends Error {}

export async function committed(writing: Promise<Receipt>): Promise<void> {
  const { status } = await (await writing).outcome;
  if (status !== 'committed') demandEqual('the outcome of a write', status, 'committed');
}

/** A write can be rejected at once, by its own replica, or later, by the quorum. */
async function commits(writing: Promise<Receipt>): Promise<boolean> {
  try {
    return (await (await writing).outcome).status === 'committed';
  } catch (error) {
    if (error instanceof InsufficientFunds || (error as QuorateError).code === 'REJECTED')
      return false;
    throw error;
  }
}

async function transact(db: Database, { from, to, amount }: Transfer): Promise<TransferResult> {
  let attempts = 0;
  const writing = db.transact(async (tx) => {
    attempts++;
    const payer = Number(await tx.get(from));
    const payee = Number(await tx.get(to));
    if (payer < amount) throw new InsufficientFunds();
    tx.put(from, payer - amount);
    tx.put(to, payee + amount);
  });
  const isCommitted = await commits(writing);
  return { attempts, isCommitted };
}

async function add(db: Database, { from, to, amount }: Transfer): Promise<TransferResult> {
  const then = [
    { add: from, by: -amount, min: 0 },
    { add: to, by: amount },
  ];
  return { attempts: 1, isCommitted: await commits(db.submit({ then })) };
}

export function quorateStore(db: Database): Store {
  return {
    put: (key, value) => committed(db.put(key, value)),
    putAll: (pairs) =>
      committed(db.submit({ then: pairs.map(([put, value]) => ({ put, value })) })),
    get: (key, consistency) =>
      (consistency === 'linearizable' ? db.fresh : db.committed).get<string | number>(key),
    async modify(key, change, isOver) {
      do {
        const value = String(await db.get(key));
        if (await commits(db.put(key, change(value), { ifEquals: value }))) return true;
      } while (!isOver());
      return false;
    },
    transfer: (transfer, style) => (style === 'add' ? add : transact)(db, transfer),
  };
}
