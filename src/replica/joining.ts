// What a device needs in order to found a space, or to join one.

import { toHex } from '../base/bytes.ts';
import type { Environment } from '../base/environment.ts';
import type { Genesis } from '../consensus/records.ts';
import { nonceBytes } from '../consensus/records.ts';
import { thisSoftware } from '../consensus/software.ts';

/** The length of an invitation's secret. */
export const secretBytes = 16;

export function makeGenesis(
  {
    edition = thisSoftware.edition,
    ...founder
  }: Omit<Genesis, 'kind' | 'nonce' | 'edition'> & { edition?: number },
  environment: Environment,
): Genesis {
  return {
    kind: 'genesis',
    nonce: toHex(environment.randomBytes(nonceBytes)),
    edition,
    ...founder,
  };
}
