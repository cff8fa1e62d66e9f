export const cure =
  'Serve quickjs.wasm from the folder of quorate.js, and keep it for use offline.';

export async function readEngine(): Promise<Uint8Array> {
  const response = await fetch(new URL('quickjs.wasm', import.meta.url));
  if (!response.ok) throw new Error(`${response.url} gave the status ${response.status}`);
  return new Uint8Array(await response.arrayBuffer());
}
