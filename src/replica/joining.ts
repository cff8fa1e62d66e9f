// What a device needs in order to found a space, or to join one.
import { toHex } from '../base/bytes.ts';
import type { Environment } from '../base/environment.ts';
import { type Genesis, nonceBytes } from '../consensus/records.ts';

/** The length of an invitation's secret. */
export const secretBytes = 16;

export function makeGenesis(
  founder: Omit<Genesis, 'kind' | 'nonce'>,
  environment: Environment,
): Genesis {
  return { kind: 'genesis', nonce: toHex(environment.randomBytes(nonceBytes)), ...founder };
}
