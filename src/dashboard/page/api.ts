// Requests to the `quorate serve` that served this page.
import type { Json } from '../../state/tagged-json.ts';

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
  method?: 'DELETE';
  signal?: AbortSignal;
  timeoutMs?: number;
}

/** Answers with the body's JSON, and fails only with a `Failure`. */
export type Api = <T>(path: string, options?: CallOptions) => Promise<T>;

export function apiFor(token: string, onUnauthorized?: () => void): Api {
  return async <T>(path: string, { method, signal, timeoutMs = 30_000 }: CallOptions = {}) => {
    let response: Response;
    let text: string;
    try {
      // Relative, so that the page also works under a path of a reverse proxy.
      response = await fetch(`v1/${path}`, {
        method,
        headers: { authorization: `Bearer ${token}` },
        cache: 'no-store',
        signal: AbortSignal.any([AbortSignal.timeout(timeoutMs), ...(signal ? [signal] : [])]),
      });
      text = await response.text();
    } catch {
      throw new Failure(0, 'The server cannot be reached.');
    }
    const body = parse(text);
    if (response.ok && (body !== undefined || method === 'DELETE')) return body as T;
    if (response.status === 401) onUnauthorized?.();
    const message = (body as { error?: { message?: string } } | undefined)?.error?.message;
    throw new Failure(response.status, message ?? `Unexpected answer (HTTP ${response.status}).`);
  };
}

/** A proxy in between may answer with a page of its own. */
function parse(text: string): unknown {
  try {
    return JSON.parse(text);
  } catch {
    return undefined;
  }
}
