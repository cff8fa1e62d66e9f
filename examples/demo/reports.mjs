// Asks a replica how the story ended.

export const rowPrefix = 'row/';
export const seatKey = 'seat/12A';
export const stockKey = 'stock/ponchos';

/**
 * @typedef {object} Report
 * @property {string} name
 * @property {number} pending
 * @property {number} rejections Of its own writes.
 * @property {string} digest
 * @property {unknown} seat The committed value.
 * @property {number} stock The committed value.
 * @property {Record<string, { status: string, reason?: string }>} outcomes By the write's id.
 * @property {import('./replica.mjs').Fingerprint} rows Of the committed rows.
 */

/**
 * @param {import('./replica.mjs').Replica} replica
 * @param {number} sinceSlot The last slot before the writes whose outcomes matter.
 * @returns {Promise<Report>}
 */
export async function reportOf(replica, sinceSlot) {
  const { name, pending, rejections, digest } = await replica.status();
  const history = await replica.jsonLines('log', '--since', String(sinceSlot));
  const entries = await replica.jsonLines(
    'list',
    '--committed',
    '--gte',
    seatKey,
    '--lte',
    stockKey,
  );
  const values = new Map(entries.map(({ key, value }) => [key, value]));
  return {
    name,
    pending,
    rejections,
    digest,
    seat: values.get(seatKey),
    stock: values.get(stockKey),
    outcomes: Object.fromEntries(history.map(({ id, status, reason }) => [id, { status, reason }])),
    rows: await replica.fingerprint(rowPrefix, '--committed'),
  };
}
