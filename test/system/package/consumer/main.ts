// An application, compiled and run against the installed package.
import type { StandardSchemaV1 } from '@standard-schema/spec';
import { create, join, open, RejectedError, type Status } from 'quorate';
import { Spaces } from 'quorate/network';

const desk = await create('./desk', { name: 'desk' });
await desk.put('stock/gauze', 10);
const { address } = await desk.listen({ port: 0 });
const van = await join('./van', await desk.invite(), address, { name: 'van' });

const receipt = await van.put('seat/12A', { guest: 7 }, { ifAbsent: true });
await van.add('stock/gauze', -3, { min: 0 });
await van.transact(async (tx) => {
  const balance = await tx.get<number>('account/1');
  tx.put('account/1', (balance ?? 0) + 10);
});

await new Spaces([van]).sync(address);
await desk.readBundle((await van.writeBundle('van.bundle', { for: 'desk' })).file);
const outcome = await receipt.outcome;

const tentative = await van.get('seat/12A');
const stock = await van.committed.get('stock/gauze');
const seats = [];
for await (const { key, value, committed } of van.list({ prefix: 'seat/' })) {
  seats.push({ key, value, committed });
}
const refusal = await van
  .put('seat/12A', { guest: 8 }, { ifAbsent: true })
  .catch((error: unknown) => (error instanceof RejectedError ? error.code : error));

van.connect(address);
const { pending }: Status = await van.status();
await van.close();
await desk.close();

const reopened = await open('./desk');
const balance = await reopened.committed.get<number>('account/1');
await reopened.close();

console.log(JSON.stringify({ outcome, tentative, stock, seats, refusal, pending, balance }));

/** Never called: it shows that the types are precise, and not `any`. */
export async function typesOnly(signal: AbortSignal): Promise<void> {
  for await (const change of van.watch({ prefix: 'seat/', signal })) {
    // @ts-expect-error: a change has no such field.
    change.colour;
  }
  // @ts-expect-error: an amount is a number.
  await van.add('stock/gauze', 'three');
  const schema: StandardSchemaV1<{ age: string }, { age: number }> = undefined as never;
  const users = await van.collection('users', { schema, indexes: { age: 'age' } });
  await users.put('ada', { age: '36' });
  (await users.query({ index: 'age' })).items[0]?.value.age.toFixed();
  // @ts-expect-error: there is no such index.
  await users.query({ index: 'height' });
  // @ts-expect-error: there is no such field.
  await users.patch('ada', { height: 170 });
  const { open: openInBrowser } = await import('quorate/browser');
  // @ts-expect-error: a browser cannot listen.
  (await openInBrowser('shop')).listen();
  const jobs = await (await import('quorate/jobs')).openJobs(van);
  (await jobs.wait((await jobs.submit(['make', 'test'], { cpus: 2 })).id))[0]?.code?.toFixed();
  // @ts-expect-error: a command is a list, as no shell splits it.
  await jobs.submit('make test');
  // @ts-expect-error: there is no such rule.
  await create('./other', { name: 'other', rule: 'dictator' });
}
