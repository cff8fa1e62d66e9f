import type { Sandbox } from './guest.ts';

/** Fails with `CannotRunError`. */
export type SandboxSource = () => Promise<Sandbox>;

const retryAfterMs = 10_000;
let loading: Promise<Sandbox> | undefined;
let failedAtMs = Number.POSITIVE_INFINITY;

/** Loads the engine on first use. A browser that could not fetch it may be online later. */
export const systemSandbox: SandboxSource = () => {
  if (loading === undefined || performance.now() - failedAtMs > retryAfterMs) {
    failedAtMs = Number.POSITIVE_INFINITY;
    loading = import('./engine.ts').then(({ loadEngine }) => loadEngine());
    loading.catch(() => {
      failedAtMs = performance.now();
    });
  }
  return loading;
};
