// Every route. test/http/openapi.test.ts holds docs/openapi.json against this table.
import type { Call, Route } from './call.ts';
import { streamChanges } from './changes.ts';
import {
  callProcedure,
  deleteBound,
  deleteProcedure,
  getCounter,
  listing,
  postEscrow,
  postLease,
  putBound,
  putProcedure,
  releaseLease,
  renewLease,
  streamCounter,
} from './coordination.ts';
import { listFiles, listVersions } from './files.ts';
import { streamLog } from './jobs/log.ts';
import { getOutput } from './jobs/output.ts';
import { cancelJob, getJob, listJobs, listWorkers, submitJob } from './jobs/pool.ts';
import { getMetrics } from './metrics.ts';
import { getDashboard, getHealth, getOpenApi } from './open-routes.ts';
import { rangeParameters } from './query.ts';
import { dismissRejection, getKey, listKeys, listRejections } from './reads.ts';
import { deleteKey, getReceipt, patchKey, postTransaction, putKey } from './writes.ts';

function route(
  name: string,
  access: Route['access'],
  parameters: Route['parameters'],
  handle: Route['handle'],
): Route {
  const [method = '', path = ''] = name.split(' ');
  return { name, method, path, access, parameters, handle };
}

function report(read: (db: Call['db']) => Promise<unknown>): Route['handle'] {
  return async ({ db, exchange }) => exchange.sendJson(200, await read(db));
}

const listParameters = [...rangeParameters, 'reverse', 'limit', 'after', 'view', 'wait', 'timeout'];
const waits = ['wait', 'timeout'];

export const streamRoutes: readonly Route[] = [
  route('GET /v1/changes', 'read', [...rangeParameters, 'view', 'since'], streamChanges),
  // It binds every writer of the space, so it takes a token that may write.
  route(
    'GET /v1/subscriptions/{key}',
    'write',
    ['within', 'method', 'fixed', 'eager', 'lease', 'timeout'],
    streamCounter,
  ),
  route('GET /v1/logs/{job}', 'read', ['follow', 'rank', 'attempt'], streamLog),
];

export const routes: readonly Route[] = [
  route('GET /v1/keys/{key}', 'read', ['view', ...waits], getKey),
  route('PUT /v1/keys/{key}', 'write', waits, putKey),
  route('PATCH /v1/keys/{key}', 'write', waits, patchKey),
  route('DELETE /v1/keys/{key}', 'write', waits, deleteKey),
  route('GET /v1/keys', 'read', listParameters, listKeys),
  route('POST /v1/tx', 'write', waits, postTransaction),
  route('GET /v1/receipts/{id}', 'read', ['wait'], getReceipt),
  route('GET /v1/rejections', 'read', ['limit', 'after'], listRejections),
  route('DELETE /v1/rejections/{id}', 'write', [], dismissRejection),
  ...streamRoutes,
  route(
    'GET /v1/bounds',
    'read',
    [],
    listing('bounds', (db) => db.bounds.list()),
  ),
  route('PUT /v1/bounds/{prefix}', 'write', ['wait'], putBound),
  route('DELETE /v1/bounds/{prefix}', 'write', ['wait'], deleteBound),
  route('GET /v1/counters/{key}', 'read', ['within', 'timeout'], getCounter),
  route(
    'GET /v1/escrow',
    'read',
    [],
    listing('escrow', (db) => db.escrow.list()),
  ),
  route('POST /v1/escrow/{key}', 'write', waits, postEscrow),
  route(
    'GET /v1/leases',
    'read',
    [],
    listing('leases', (db) => db.leases.list()),
  ),
  route('POST /v1/leases', 'write', ['wait'], postLease),
  route('PUT /v1/leases/{fence}', 'write', ['wait'], renewLease),
  route('DELETE /v1/leases/{fence}', 'write', ['wait'], releaseLease),
  route(
    'GET /v1/procedures',
    'read',
    [],
    listing('procedures', (db) => db.procedures.list()),
  ),
  route('PUT /v1/procedures/{name}', 'write', ['wait'], putProcedure),
  route('POST /v1/procedures/{name}', 'write', ['writes', ...waits], callProcedure),
  route('DELETE /v1/procedures/{name}', 'write', ['wait'], deleteProcedure),
  route(
    'GET /v1/status',
    'read',
    [],
    report((db) => db.status()),
  ),
  route(
    'GET /v1/members',
    'read',
    [],
    report((db) => db.members.list()),
  ),
  route(
    'GET /v1/activity',
    'read',
    [],
    report((db) => db.activity()),
  ),
  route('GET /v1/files/{path}', 'read', [], listFiles),
  route('GET /v1/versions/{path}', 'read', [], listVersions),
  route('POST /v1/jobs', 'jobs', [], submitJob),
  route('GET /v1/jobs', 'read', ['status', 'limit'], listJobs),
  route('GET /v1/jobs/{job}', 'read', ['wait'], getJob),
  route('DELETE /v1/jobs/{job}', 'write', [], cancelJob),
  route('GET /v1/outputs/{output}', 'read', [], getOutput),
  route('GET /v1/workers', 'read', [], listWorkers),
  route('GET /metrics', 'read', [], getMetrics),
  route('GET /health', 'none', [], getHealth),
  route('GET /openapi.json', 'none', [], getOpenApi),
  route('GET /', 'none', [], (call) => getDashboard(call, '/')),
  route('GET /dashboard/{file}', 'none', [], getDashboard),
];

/** The routes of one path. */
export interface Resource {
  /** The path, up to any `{…}`. */
  readonly start: string;
  readonly hasArgument: boolean;
  readonly byMethod: ReadonlyMap<string, Route>;
  /** For the `Allow` header. */
  readonly methods: string;
}

const resources = [...new Set(routes.map(({ path }) => path))].map((path): Resource => {
  const byMethod = new Map(
    routes.filter((one) => one.path === path).map((one) => [one.method, one]),
  );
  const get = byMethod.get('GET');
  if (get && !streamRoutes.includes(get)) byMethod.set('HEAD', get);
  const start = path.replace(/\{.*/, '');
  return { start, hasArgument: start !== path, byMethod, methods: [...byMethod.keys()].join(', ') };
});

export function findResource(path: string): Resource | undefined {
  return resources.find(({ start, hasArgument }) =>
    hasArgument ? path.startsWith(start) : path === start,
  );
}
