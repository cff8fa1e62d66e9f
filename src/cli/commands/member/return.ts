import type { Context } from '../../command.ts';
import { failAsRejected } from '../../outcome.ts';

export async function run({ access, output }: Context, { name }: { name: string }): Promise<void> {
  await access.call('returnSeat', name).catch(failAsRejected);
  await output.result(
    { seat: name, holder: name },
    `This replica has stopped voting for ${name}, which votes again from their next sync: run \`quorate sync ADDRESS\`.`,
  );
}
