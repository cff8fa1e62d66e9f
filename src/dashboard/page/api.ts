// Requests to the `quorate serve` that served this page.
import type { Json } from '../../machine/tagged-json.ts';

export type { Activity, MemberInfo, MemberList, Status } from '../../database/types.ts';
export type { Json };

export interface RejectionPage {
  rejections: { id: string; reason: string; slot: number; transaction: Json }[];
}

export interface KeyPage {
  entries: { key: Json; value: Json; committed: boolean }[];
  next?: string;
}

/** A request that failed. `status` is 0 if no answer came. */
export class Failure extends Error {
  readonly status: number;

  constructor(status: number, message: string) {
    super(message);
    this.status = status;
  }
}

interface CallOptions {
  method?: 'POST' | 'DELETE';
  /** Sent as JSON. */
  body?: object;
  signal?: AbortSignal;
  timeoutMs?: number;
}

/** Both ways to call it fail only with a `Failure`. */
export interface Api {
  /** Answers with the body's JSON. */
  <T>(path: string, options?: CallOptions): Promise<T>;
  /** Answers once a stream or a download has begun, and sets it no time limit. */
  open(path: string, options?: Omit<CallOptions, 'timeoutMs'>): Promise<Response>;
}

function unreachable(): never {
  throw new Failure(0, 'The server cannot be reached.');
}

const unexpected = ({ status }: Response): string => `Unexpected answer (HTTP ${status}).`;

export function apiFor(token: string, onUnauthorized?: () => void): Api {
  const open: Api['open'] = async (path, { method, body, signal } = {}) => {
    // Relative, so that the page also works under a path of a reverse proxy.
    const response = await fetch(`v1/${path}`, {
      method,
      body: body && JSON.stringify(body),
      headers: { authorization: `Bearer ${token}` },
      cache: 'no-store',
      signal,
    }).catch(unreachable);
    if (response.ok) return response;
    const problem = parse(await response.text().catch(unreachable));
    if (response.status === 401) onUnauthorized?.();
    const message = (problem as { error?: { message?: string } } | undefined)?.error?.message;
    throw new Failure(response.status, message ?? unexpected(response));
  };

  async function call<T>(path: string, options: CallOptions = {}): Promise<T> {
    const { method, signal, timeoutMs = 30_000 } = options;
    const response = await open(path, {
      ...options,
      signal: AbortSignal.any([AbortSignal.timeout(timeoutMs), ...(signal ? [signal] : [])]),
    });
    const answer = parse(await response.text().catch(unreachable));
    if (answer !== undefined || method === 'DELETE') return answer as T;
    throw new Failure(response.status, unexpected(response));
  }

  return Object.assign(call, { open });
}

/** A proxy in between may answer with a page of its own. */
function parse(text: string): unknown {
  try {
    return JSON.parse(text);
  } catch {
    return undefined;
  }
}
