import type { IncomingMessage, ServerResponse } from 'node:http';
import type { Socket } from 'node:net';
import { AbortError, InvalidInputError, messageOf } from '../base/errors.ts';
import { type Deferred, deferred } from '../base/waiting.ts';
import type { Database } from '../database/database.ts';
import { parseOptions } from '../database/options.ts';
import { Authenticator, authorizationOf } from './authentication.ts';
import type { Route, ServerState } from './call.ts';
import {
  busy,
  describeFailure,
  HttpError,
  needsJobsToken,
  stopping,
  unknownToken,
} from './errors.ts';
import { type Budget, Exchange } from './exchange.ts';
import { davRoute, isDavPath } from './files.ts';
import { GroupCommit } from './group-commit.ts';
import { httpLimits } from './limits.ts';
import { family, RequestCounts } from './metrics.ts';
import { answerPreflight, checkOrigin, parseOrigin } from './origins.ts';
import { Query } from './query.ts';
import { findResource, streamRoutes } from './routes.ts';
import { type StoredToken, Tokens } from './tokens.ts';

export interface HttpOptions {
  tokens: Tokens;
  /** Web pages that may call it, such as `https://app.example.com`. */
  allowOrigins?: readonly string[];
  /** Told of each request when it has ended. */
  onRequestEnd?: (record: RequestRecord) => void;
}

/** Fit for a log: it holds no token, key or value. */
export interface RequestRecord {
  /** Such as `PUT /v1/keys/{key}`, or `other`. */
  route: string;
  /** 499 if the client left before the answer. */
  status: number;
  ms: number;
  from: string | undefined;
  tokenName: string | undefined;
  /** The error's code, and its cause if the fault is the server's. */
  code: string | undefined;
  cause: string | undefined;
}

/** A request under way. */
interface OpenRequest {
  readonly exchange: Exchange;
  route: Route | undefined;
  token: StoredToken | undefined;
  code: string | undefined;
  cause: string | undefined;
}

const sweepMs = 100;
const healthMs = 1_000;
/** On `close`: how long requests may run on, and then how long their answers may take. */
const graceMs = 5_000;
const lastWordMs = 2_000;

/**
 * A replica's HTTP interface and dashboard.
 *
 * @example
 * const api = new HttpApi(db, { tokens: new Tokens('./desk') });
 * await db.listen({ onRequest: api.handle });
 */
export class HttpApi {
  readonly #db: Database;
  readonly #authenticator: Authenticator;
  readonly #origins: ReadonlySet<string>;
  readonly #onRequestEnd: HttpOptions['onRequestEnd'];
  readonly #budget: Budget = { bytes: httpLimits.maxHeldBytes };
  readonly #counts = new RequestCounts();
  /** The requests that have a token. Others are not counted, so that strangers cannot use up the limit. */
  readonly #openRequests = new Set<OpenRequest>();
  readonly #streams = new Set<OpenRequest>();
  readonly #pipelined = new WeakMap<Socket, number>();
  readonly #sweeper: NodeJS.Timeout;
  readonly #state: ServerState = {
    groupCommit: new GroupCommit(),
    metrics: () => this.#metrics(),
    isHealthy: () => this.#isHealthy(),
  };
  #health: { atMs: number; isWell: Promise<boolean> } | undefined;
  #drained: Deferred<void> | undefined;
  #closing: Promise<void> | undefined;

  constructor(db: Database, options: HttpOptions) {
    const given = parseOptions(options, 'HttpApi', ['tokens', 'allowOrigins', 'onRequestEnd']);
    if (!(given.tokens instanceof Tokens))
      throw new InvalidInputError('HttpApi needs "tokens". Pass new Tokens(directory).');
    this.#db = db;
    this.#authenticator = new Authenticator(given.tokens);
    this.#origins = new Set(given.allowOrigins?.map(parseOrigin));
    this.#onRequestEnd = given.onRequestEnd;
    this.#sweeper = setInterval(() => this.#dropRevoked(), sweepMs).unref();
    // The first call starts the recording.
    db.activity().catch(() => {});
  }

  /** For `db.listen({ onRequest })`. */
  readonly handle: (request: IncomingMessage, response: ServerResponse) => void = (
    request,
    response,
  ) => {
    if (response.socket) return void this.#serve(request, response);
    // This request is pipelined behind another. Serving them in turn keeps a client's writes in order.
    const { socket } = request;
    const queued = (this.#pipelined.get(socket) ?? 0) + 1;
    this.#pipelined.set(socket, queued);
    if (queued > httpLimits.maxPipelined) return void socket.destroy();
    response.once('socket', () => {
      this.#pipelined.set(socket, (this.#pipelined.get(socket) ?? 1) - 1);
      // Node is still in the middle of handing the socket over.
      process.nextTick(() => socket.destroyed || this.#serve(request, response));
    });
  };

  /** Whether the request has one of this replica's tokens: the way to choose among several on one port. */
  recognises(request: IncomingMessage): boolean {
    try {
      return this.#authenticator.identify(authorizationOf(request)) !== undefined;
    } catch {
      return false;
    }
  }

  /** Refuses new requests, ends streams, and finishes the rest. Call it before closing the replica. */
  close(): Promise<void> {
    this.#closing ??= this.#drain();
    return this.#closing;
  }

  async #drain(): Promise<void> {
    this.#drained = deferred();
    for (const { exchange } of this.#openRequests) exchange.headers.push('connection', 'close');
    for (const { exchange } of this.#streams) exchange.cancel(stopping());
    const timers = [
      setTimeout(() => {
        for (const { exchange } of this.#openRequests) exchange.cancel(stopping());
      }, graceMs),
      setTimeout(this.#drained.resolve, graceMs + lastWordMs),
    ];
    if (this.#openRequests.size > 0) await this.#drained.promise;
    for (const timer of [...timers, this.#sweeper]) clearTimeout(timer);
    for (const { exchange } of this.#openRequests) exchange.response.destroy();
  }

  async #serve(request: IncomingMessage, response: ServerResponse): Promise<void> {
    const startMs = performance.now();
    const from = request.socket.remoteAddress;
    const exchange = new Exchange(request, response, this.#budget);
    const open: OpenRequest = {
      exchange,
      route: undefined,
      token: undefined,
      code: undefined,
      cause: undefined,
    };
    // The request counts against the limit until its work is done and its response has left.
    let unfinished = 2;
    let status = 0;
    const finish = (): void => {
      if (--unfinished === 0) this.#end(open, status, performance.now() - startMs, from);
    };
    response.on('timeout', dropIfStalled).on('close', () => {
      status = response.headersSent ? response.statusCode : 499;
      exchange.noteClosed();
      finish();
    });
    try {
      await this.#dispatch(open);
    } catch (error) {
      const failure = describeFailure(
        error instanceof AbortError ? (exchange.cancelled ?? error) : error,
      );
      open.code = failure.code;
      if (failure.status >= 500) open.cause = messageOf((error as Error)?.cause ?? error);
      exchange.sendFailure(failure);
    } finally {
      finish();
    }
  }

  #dispatch(open: OpenRequest): void | Promise<void> {
    const { exchange } = open;
    const { method = '', url = '' } = exchange.request;
    const split = url.indexOf('?');
    const path = split < 0 ? url : url.slice(0, split);
    const resource = findResource(path);
    const isDav = resource === undefined && isDavPath(path);
    const route = isDav ? davRoute(method) : resource?.byMethod.get(method);
    open.route = route;
    checkOrigin(exchange, this.#origins);
    if (this.#closing) {
      exchange.headers.push('connection', 'close');
      throw stopping();
    }
    if (isDav && route) {
      exchange.scheme = 'Basic';
      return this.#run(open, route, path, '');
    }
    if (resource === undefined)
      throw new HttpError(
        'NO_ROUTE',
        'There is no such route. Keys are at /v1/keys/KEY; /openapi.json lists the rest.',
      );
    if (method === 'OPTIONS') return answerPreflight(exchange, resource.methods);
    if (route === undefined) {
      exchange.headers.push('allow', resource.methods);
      throw new HttpError(
        'METHOD_NOT_ALLOWED',
        `This route takes ${resource.methods}, not ${method}.`,
      );
    }
    return this.#run(
      open,
      route,
      path.slice(resource.start.length),
      split < 0 ? '' : url.slice(split + 1),
    );
  }

  #run(open: OpenRequest, route: Route, argument: string, query: string): void | Promise<void> {
    const isOpen = route.access === 'none';
    if (!isOpen) this.#admit(open, route);
    return route.handle({
      db: this.#db,
      exchange: open.exchange,
      argument,
      query: new Query(isOpen ? '' : query, route.parameters),
      server: this.#state,
      maySubmitJobs: open.token?.jobs === true,
      checkToken: () => {
        if (!this.#authenticator.stillAdmits(open.token)) throw unknownToken();
      },
    });
  }

  #admit(open: OpenRequest, route: Route): void {
    open.token = this.#authenticator.identify(authorizationOf(open.exchange.request));
    if (route.access === 'jobs' && open.token.jobs !== true)
      throw needsJobsToken('submit jobs', open.token.readOnly ? 'READ_ONLY' : 'FORBIDDEN');
    if (route.access === 'write' && open.token.readOnly)
      throw new HttpError(
        'READ_ONLY',
        'This token may only read. Make one with `quorate token`, without --read-only.',
      );
    if (this.#openRequests.size >= httpLimits.maxRequests)
      throw busy(`${httpLimits.maxRequests} requests under way`);
    if (streamRoutes.includes(route)) {
      if (this.#streams.size >= httpLimits.maxStreams)
        throw busy(`${httpLimits.maxStreams} streams open`);
      this.#streams.add(open);
    }
    this.#openRequests.add(open);
  }

  #end(open: OpenRequest, status: number, ms: number, from: string | undefined): void {
    const { exchange, token, code, cause } = open;
    const route = open.route?.name ?? 'other';
    exchange.release();
    this.#openRequests.delete(open);
    this.#counts.count(route, status);
    if (!this.#streams.delete(open)) this.#counts.time(ms / 1_000);
    if (this.#openRequests.size === 0) this.#drained?.resolve();
    this.#onRequestEnd?.({ route, status, ms, from, tokenName: token?.name, code, cause });
  }

  /** Cancels the requests whose token was revoked. They leak nothing meanwhile, as each checks its token before it sends. */
  #dropRevoked(): void {
    for (const { exchange, token } of this.#openRequests)
      if (!this.#authenticator.stillAdmits(token)) exchange.cancel(unknownToken());
  }

  /** The answer is cached briefly, since anyone may ask and it costs a step of the replica's loop. */
  #isHealthy(): Promise<boolean> {
    if (this.#health === undefined || performance.now() - this.#health.atMs > healthMs) {
      const isWell = this.#db.status().then(
        ({ stopped }) => stopped === undefined,
        () => false,
      );
      this.#health = { atMs: performance.now(), isWell };
    }
    return this.#health.isWell;
  }

  #metrics(): string {
    const heldBytes = httpLimits.maxHeldBytes - this.#budget.bytes;
    return [
      this.#counts,
      family('quorate_http_open_requests', 'gauge', 'Requests under way.', this.#openRequests.size),
      family('quorate_http_open_streams', 'gauge', 'Streams of changes.', this.#streams.size),
      family('quorate_http_held_bytes', 'gauge', 'Large bodies on their way in or out.', heldBytes),
    ].join('');
  }
}

/** A silent connection is dropped, unless it is the server that keeps the client waiting. */
function dropIfStalled(this: ServerResponse): void {
  if (!this.req.complete || this.writableEnded || this.writableLength > 0) this.destroy();
}
