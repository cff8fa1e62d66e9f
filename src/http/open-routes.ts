// What is served without a token. None of it holds data.
import { readFile } from 'node:fs/promises';
import { dashboardAsset } from '../dashboard/assets.ts';
import type { Call } from './call.ts';
import { HttpError } from './errors.ts';

/** The same place from src/http/, dist/http/ and the packed command in dist/cli/. */
const openApiFile = new URL('../../docs/openapi.json', import.meta.url);
const contentSecurityPolicy =
  "default-src 'self'; object-src 'none'; base-uri 'none'; form-action 'self'; frame-ancestors 'none'";

const assetBytes = new Map<string, Buffer>();
let openApi: Buffer | undefined;

export async function getOpenApi({ exchange }: Call): Promise<void> {
  openApi ??= await readFile(openApiFile);
  exchange.sendShared('application/json; charset=utf-8', openApi);
}

export async function getHealth({ exchange, server }: Call): Promise<void> {
  if (await server.isHealthy()) return exchange.sendJson(200, { status: 'ok' });
  const message = 'This replica takes no writes. `quorate status` says why.';
  exchange.sendFailure({ status: 503, code: 'STOPPED', message });
}

export function getDashboard({ exchange, argument }: Call, path = `/dashboard/${argument}`): void {
  const asset = dashboardAsset(path);
  if (asset === undefined)
    throw new HttpError('NOT_FOUND', 'The dashboard has no such file. It starts at /.');
  exchange.headers.push(
    'content-security-policy',
    contentSecurityPolicy,
    'referrer-policy',
    'no-referrer',
  );
  const body = assetBytes.get(asset.body) ?? Buffer.from(asset.body);
  assetBytes.set(asset.body, body);
  exchange.sendShared(asset.type, body);
}
