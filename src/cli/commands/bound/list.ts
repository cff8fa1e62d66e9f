import { listed } from '../../../base/words.ts';
import type { BoundInfo } from '../../../index.ts';
import type { Context } from '../../command.ts';
import { keyText } from '../../text.ts';

export async function run({ access, output }: Context): Promise<void> {
  const bounds = await access.call('bounds', undefined);
  await output.result(bounds, ...bounds.map((bound) => [keyText(bound.prefix), describe(bound)]));
}

function describe({
  numerical,
  unit,
  order,
  stalenessMs,
  eager,
  at,
  shares,
  waitingFor,
}: BoundInfo): string {
  const parts = [
    shares && 'subscription',
    numerical !== undefined && `numerical ${numerical}${unit === 'writes' ? ' writes' : ''}`,
    order !== undefined && `order ${order}`,
    stalenessMs !== undefined && `staleness ${stalenessMs / 1_000} s`,
    eager ? 'eager' : 'lazy',
    at && `at ${listed(at)}`,
    waitingFor.length > 0 && `waiting to hear from ${listed(waitingFor)}`,
  ];
  return parts.filter(Boolean).join(', ');
}
