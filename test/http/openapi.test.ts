// Holds docs/openapi.json against the route table, and against real requests and answers.
import { readFileSync } from 'node:fs';
import { Ajv2020 } from 'ajv/dist/2020.js';
import { expect, test } from 'vitest';
import { findResource, routes } from '../../src/http/routes.ts';
import { carryJobs } from '../../src/jobs/index.ts';
import { apart, eventually, startWorker } from '../support/http.ts';

const spec = JSON.parse(readFileSync(new URL('../../docs/openapi.json', import.meta.url), 'utf8'));
const ajv = new Ajv2020({ strict: false }).addSchema(spec, 'spec');

function resolve(part: { $ref?: string }) {
  const [, , kind = '', name = ''] = part.$ref?.split('/') ?? [];
  return part.$ref ? spec.components[kind][name] : part;
}

function expectToFit(data: unknown, schema: object): void {
  const rooted = JSON.parse(JSON.stringify(schema).replaceAll('"#/', '"spec#/'));
  expect(
    ajv.validate(rooted, data),
    `${ajv.errorsText()} in ${JSON.stringify(data).slice(0, 300)}`,
  ).toBe(true);
}

test('it lists exactly the routes, with their parameters and need of a token', () => {
  const described = Object.entries(spec.paths).flatMap(([path, methods]) =>
    Object.entries(methods as object).map(([method, { parameters = [], security }]) => [
      `${method.toUpperCase()} ${path}`,
      {
        isOpen: security?.length === 0,
        parameters: (parameters as object[])
          .map(resolve)
          .filter((one) => one.in === 'query')
          .map(({ name }) => name),
      },
    ]),
  );
  expect(Object.fromEntries(described)).toEqual(
    Object.fromEntries(
      routes.map(({ name, access, parameters }) => [
        name,
        { isOpen: access === 'none', parameters },
      ]),
    ),
  );
});

test('every route answers as it says', async () => {
  const { desk, van, meet } = await apart();
  // A job's result waits until another member holds its outputs.
  carryJobs(van.db);
  const called = new Set(['GET /v1/changes', 'GET /v1/subscriptions/{key}']);
  const check = async (status: number, ...request: Parameters<typeof desk.call>) => {
    const [method, url, body] = request;
    const route = findResource(url.replace(/\?.*/, ''))?.byMethod.get(method);
    const { responses, requestBody } = spec.paths[route?.path ?? ''][method.toLowerCase()];
    const answer = await desk.call(...request);
    expect(answer.status, answer.text).toBe(status);
    const { content, headers = {} } = resolve(
      responses[status] ?? (status >= 400 && responses.default),
    );
    const type = answer.headers.get('content-type')?.split(';')[0];
    if (type) expectToFit(answer.json ?? answer.text, (content[type] ?? content['*/*']).schema);
    for (const name of ['ETag', 'Location', 'Quorate-Committed'])
      if (answer.headers.has(name)) expect(headers).toHaveProperty(name);
    if (body && status < 400)
      expectToFit(
        requestBody.content['text/javascript'] ? body : JSON.parse(body as string),
        (Object.values(requestBody.content)[0] as { schema: object }).schema,
      );
    if (status < 300) called.add(route?.name ?? '');
    return answer;
  };

  const stream = await desk.follow('?view=tentative');
  // The van's write is the earlier, so the desk's is rejected.
  await van.db.put('seat', 'van', { ifAbsent: true });
  const { json: receipt } = await check(202, 'PUT', '/v1/keys/doc', '{"a":1}');
  await check(202, 'PUT', '/v1/keys/seat', '"desk"', { 'if-none-match': '*' });
  await check(412, 'PUT', '/v1/keys/seat', '1', { 'if-none-match': '*' });
  await check(202, 'PATCH', '/v1/keys/doc', '{"a":null,"b":2}');
  await check(202, 'DELETE', '/v1/keys/gone');
  await check(409, 'POST', '/v1/tx', '{"then":[{"add":"n","by":-1,"min":0}]}');
  await check(400, 'POST', '/v1/tx', '{');
  await check(504, 'GET', '/v1/keys/doc?view=fresh&wait=0');
  for (const path of ['/v1/status', '/v1/activity', `/v1/receipts/${receipt.id}`])
    await check(200, 'GET', path);
  await meet();
  van.db.connect(desk.address);
  const transaction = {
    if: [{ key: 'doc', absent: true }],
    then: [],
    else: { then: [{ add: 'n', by: { $bigint: '1' } }] },
  };
  await check(200, 'POST', '/v1/tx?wait=30', JSON.stringify(transaction));
  const { headers } = await check(200, 'GET', '/v1/keys/doc');
  await check(304, 'GET', '/v1/keys/doc', undefined, { 'if-none-match': headers.get('etag') });
  await check(404, 'GET', '/v1/keys/gone');
  await check(401, 'GET', '/v1/keys', undefined, { authorization: '' });
  const { rejections } = (await check(200, 'GET', '/v1/rejections')).json;
  await check(200, 'DELETE', `/v1/rejections/${rejections[0].id}`);
  await check(200, 'PUT', '/v1/bounds/far/?wait=30', '{"numerical":5,"stalenessMs":60000}');
  await check(200, 'POST', '/v1/escrow/n?wait=30', '{"take":1}');
  const lease = await check(200, 'POST', '/v1/leases', '{"key":"job","ttlMs":60000}');
  await check(200, 'PUT', `/v1/leases/${lease.json.result}`);
  await check(200, 'PUT', '/v1/procedures/echo?wait=30', '(tx, args) => args');
  await check(200, 'POST', '/v1/procedures/echo?wait=30&writes=none/', '[1]');
  for (const name of ['bounds', 'escrow', 'leases', 'procedures'])
    expect((await check(200, 'GET', `/v1/${name}`)).json[name]).toHaveLength(1);
  await check(200, 'GET', '/v1/counters/n?within=0');
  await check(200, 'POST', '/v1/escrow/n?wait=30', '{"add":-1}');
  for (const path of ['bounds/far/', `leases/${lease.json.result}`, 'procedures/echo'])
    await check(200, 'DELETE', `/v1/${path}?wait=30`);
  for (const path of [
    '/v1/keys?limit=1',
    '/v1/members',
    '/v1/activity',
    '/metrics',
    '/health',
    '/dashboard/page.js',
  ])
    await check(200, 'GET', path);
  await desk.call('PUT', '/dav/a', 'text');
  for (const path of ['/v1/files/a', '/v1/versions/a']) await check(200, 'GET', path);
  await startWorker(desk.db);
  const job = JSON.stringify({
    id: 'j',
    command: [process.execPath, '-e', 'fs.writeFileSync("out", "text"); console.log(1)'],
    memoryMb: 256,
    diskMb: 1,
    outputs: ['out'],
  });
  await check(403, 'POST', '/v1/jobs', job);
  const authorization = `Bearer ${(await desk.tokens.create({ jobs: true })).token}`;
  await check(202, 'POST', '/v1/jobs', job, { authorization });
  for (const path of ['jobs', 'jobs/j?wait=30', 'logs/j', 'outputs/j/out', 'workers'])
    await check(200, 'GET', `/v1/${path}`);
  await check(200, 'DELETE', '/v1/jobs/j');
  await check(404, 'GET', '/v1/jobs/none');
  expect((await check(200, 'GET', '/openapi.json')).json).toEqual(spec);
  expect((await check(200, 'GET', '/')).headers.get('content-security-policy')).toMatch(
    /^default-src 'self';(?!.*unsafe)/,
  );
  await eventually(() =>
    expect(stream.changes().map(({ status }) => status)).toContain('rejected'),
  );
  for (const change of stream.changes())
    expectToFit(change, { $ref: '#/components/schemas/Change' });
  expect([...called].sort()).toEqual(routes.map(({ name }) => name).sort());
});
