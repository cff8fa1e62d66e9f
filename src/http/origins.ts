// Which web pages may call the interface.
import { InvalidInputError } from '../base/errors.ts';
import { describeInput, excerpt } from '../base/words.ts';
import { HttpError } from './errors.ts';
import type { Exchange } from './exchange.ts';

/** In the form that a browser sends. */
export function parseOrigin(text: string): string {
  const url = URL.canParse(text) ? new URL(text) : undefined;
  const origin = url?.host && `${url.protocol}//${url.host}`;
  if (origin && !origin.includes('*') && url.href.replace(/\/$/, '') === origin) return origin;
  throw new InvalidInputError(
    `An origin is a scheme and a host, with no path or wildcard, such as https://app.example.com or http://localhost:5173; not ${describeInput(text)}.`,
  );
}

/** Throws unless the request comes from no page, from the dashboard, or from a listed origin. */
export function checkOrigin(exchange: Exchange, allowed: ReadonlySet<string>): void {
  const origin = exchange.header('origin');
  if (origin === undefined) return;
  if (allowed.has(origin)) {
    exchange.headers.push('access-control-allow-origin', origin, 'vary', 'origin');
    exchange.headers.push(
      'access-control-expose-headers',
      'etag, location, quorate-committed, quorate-session, retry-after',
    );
    return;
  }
  // A proxy may change the Host, but then the browser's word is there, which no page can forge.
  const site = exchange.header('sec-fetch-site');
  const isOwn = site
    ? site === 'same-origin'
    : origin.replace(/^https?:\/\//, '') === exchange.header('host');
  if (isOwn) return;
  throw new HttpError(
    'ORIGIN_REFUSED',
    `Pages from ${excerpt(origin)} may not use this server. List the origin with \`quorate serve --allow-origin\`.`,
  );
}

export function answerPreflight(exchange: Exchange, methods: string): void {
  exchange.headers.push('allow', methods, 'access-control-allow-methods', methods);
  exchange.headers.push('access-control-max-age', '600');
  exchange.headers.push(
    'access-control-allow-headers',
    'authorization, cache-control, content-type, idempotency-key, if-match, if-none-match, last-event-id, quorate-fence, quorate-session',
  );
  exchange.sendEmpty(204);
}
