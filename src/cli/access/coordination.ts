// The requests of the commands for bounds, escrow, leases and procedures, beside their plain writes.
import type {
  BoundInfo,
  BoundOptions,
  Database,
  EscrowInfo,
  Estimate,
  EstimateOptions,
  LeaseInfo,
  ProcedureInfo,
} from '../../index.ts';
import type { ReceiptJson } from './receipt-json.ts';

export async function setBound(
  database: Database,
  { prefix, ...options }: BoundOptions & { prefix: string },
): Promise<ReceiptJson> {
  return (await database.bounds.set(prefix, options)).toJSON();
}

export function estimate(
  database: Database,
  { key, ...options }: EstimateOptions & { key: string },
  signal: AbortSignal,
): Promise<Estimate> {
  return database.bounds.read(key, { ...options, signal });
}

export function bounds(database: Database): Promise<BoundInfo[]> {
  return database.bounds.list();
}

export function escrow(database: Database): Promise<EscrowInfo[]> {
  return database.escrow.list();
}

export function spendable(database: Database, key: string): Promise<number> {
  return database.escrow.spendable(key);
}

export function leases(database: Database): Promise<LeaseInfo[]> {
  return database.leases.list();
}

export function procedures(database: Database): Promise<ProcedureInfo[]> {
  return database.procedures.list();
}
