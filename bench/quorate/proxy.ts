import { type CountingProxy, loopback, startProxy } from '../harness/loopback.ts';

/** A counting proxy in front of a replica's address, with the address to dial in its place. */
export async function proxyFor(address: string): Promise<CountingProxy & { address: string }> {
  const proxy = await startProxy(Number(new URL(address).port));
  return { ...proxy, address: `ws://${loopback}:${proxy.port}` };
}
