import type { Context } from '../../command.ts';

export async function run({ access, output }: Context): Promise<void> {
  const procedures = await access.call('procedures', undefined);
  await output.result(procedures, ...procedures.map(({ name }) => name));
}
