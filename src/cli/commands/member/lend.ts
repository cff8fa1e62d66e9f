import type { Context } from '../../command.ts';
import { failAsRejected } from '../../outcome.ts';

export async function run({ access, output }: Context, input: { name: string }): Promise<void> {
  const holder = input.name;
  await access.call('lendSeat', holder).catch(failAsRejected);
  const { name } = await access.call('status', undefined);
  await output.result(
    { seat: name, holder },
    `This replica has stopped voting. The loan takes effect at its next sync with ${holder}: run \`quorate sync ADDRESS\` before you part.`,
    `A lent seat stores no copy: a write can be final while it is on fewer disks, perhaps only that of ${holder}.`,
    `To end the loan, run \`quorate member return ${name}\` on ${holder}.`,
  );
}
