import type { PeerEvent } from '../../database/types.ts';
import { Relay } from '../../network.ts';
import { CommandError } from '../failure.ts';
import { targetOf } from '../input/addresses.ts';
import { parseSize } from '../input/numbers.ts';
import type { ServeLog } from '../serve-log.ts';

export interface Carrying {
  forward?: string[];
  forwardQuota?: string;
}

/** Opens the directory's relay, for `relay` and for `serve --carry`. */
export async function startCarrying(
  directory: string,
  { forward = [], forwardQuota }: Carrying,
  log: ServeLog,
  onEvent: (event: PeerEvent) => void,
): Promise<Relay> {
  const quotaBytes = parseSize(forwardQuota, '--forward-quota');
  if (quotaBytes !== undefined && forward.length === 0)
    throw new CommandError(
      'USAGE',
      '--forward-quota goes with --forward. For a relay that dials this one, use `quorate relay quota`.',
    );
  const relay = await Relay.open(directory);
  try {
    for (const address of new Set(forward))
      relay.forward(targetOf(address).address, { quotaBytes, onEvent });
    if (forward.length + relay.users.file.read().length === 0)
      log.write(
        'warn',
        'no-users',
        'Nobody may use the relay yet. `quorate relay admit NAME` makes a token.',
      );
    return relay;
  } catch (error) {
    await relay.close();
    throw error;
  }
}
