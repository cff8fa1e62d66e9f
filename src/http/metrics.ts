// Prometheus's text format.
import type { Call } from './call.ts';

const bucketSeconds = [0.001, 0.005, 0.025, 0.1, 0.5, 2.5, 10];

type Sample = readonly [labels: string, value: number];

export function family(
  name: string,
  type: string,
  help: string,
  samples: number | readonly Sample[],
): string {
  const lines = typeof samples === 'number' ? [['', samples] as const] : samples;
  const values = lines.map(([labels, value]) => `${name}${labels} ${value}\n`);
  return `# HELP ${name} ${help}\n# TYPE ${name} ${type}\n${values.join('')}`;
}

/** Counts requests by their routes, of which there are few. Paths would be without number. */
export class RequestCounts {
  readonly #byRoute = new Map<string, Map<number, number>>();
  readonly #buckets = bucketSeconds.map(() => 0);
  #timed = 0;
  #seconds = 0;

  count(route: string, status: number): void {
    const byStatus = this.#byRoute.get(route) ?? new Map<number, number>();
    this.#byRoute.set(route, byStatus.set(status, (byStatus.get(status) ?? 0) + 1));
  }

  time(seconds: number): void {
    this.#timed++;
    this.#seconds += seconds;
    const bucket = bucketSeconds.findIndex((bound) => seconds <= bound);
    if (bucket >= 0) (this.#buckets[bucket] as number)++;
  }

  toString(): string {
    const counts = [...this.#byRoute].flatMap(([route, byStatus]) =>
      [...byStatus].map(
        ([status, count]): Sample => [`{route="${route}",status="${status}"}`, count],
      ),
    );
    let sum = 0;
    const buckets = this.#buckets.map((count, index): Sample => {
      sum += count;
      return [`_bucket{le="${bucketSeconds[index]}"}`, sum];
    });
    return (
      family('quorate_http_requests_total', 'counter', 'Requests that have ended.', counts) +
      family(
        'quorate_http_request_seconds',
        'histogram',
        'Time to answer, waits included, streams not.',
        [
          ...buckets,
          ['_bucket{le="+Inf"}', this.#timed],
          ['_sum', this.#seconds],
          ['_count', this.#timed],
        ],
      )
    );
  }
}

export async function getMetrics({ db, exchange, server }: Call): Promise<void> {
  const status = await db.status();
  const byMember = (
    figureOf: (member: { name: string; weight: number }) => number | boolean,
  ): Sample[] =>
    status.members.map((member) => [
      `{member=${JSON.stringify(member.name)}}`,
      Number(figureOf(member)),
    ]);
  const connected = new Set([status.name, ...status.connected]);
  const awaited = new Set(status.waitingFor);
  const gauges: [name: string, help: string, samples: number | Sample[]][] = [
    ['slot', 'The last slot decided here.', status.slot],
    ['log_start_slot', 'The log holds the slots after this one.', status.logStart],
    ['keys', 'Committed keys.', status.keys],
    ['pending_writes', 'Tentative writes held here.', status.pending],
    ['backlog_bytes', 'The size of the tentative writes.', status.backlog.bytes],
    [
      'rejections',
      "This replica's rejected writes that have not been dismissed.",
      status.rejections,
    ],
    ['edition', 'The edition in force.', status.edition],
    [
      'members_left_behind',
      'Members whose software lacks that edition.',
      status.leftBehind?.length ?? 0,
    ],
    ['alarms', 'Forks and differences in data that syncs have found.', status.alarms.length],
    ['stopped', '1 if this replica takes no writes.', status.stopped ? 1 : 0],
    ['connected_peers', 'Members that this replica is connected to.', status.connected.length],
    ['member_weight', 'The weight now in force.', byMember(({ weight }) => weight)],
    [
      'member_connected',
      '1 for this replica and its peers.',
      byMember(({ name }) => connected.has(name)),
    ],
    [
      'member_awaited',
      '1 if pending writes wait for its word.',
      byMember(({ name }) => awaited.has(name)),
    ],
  ];
  const { user, system } = process.cpuUsage();
  const text = [
    ...gauges.map(([name, help, samples]) => family(`quorate_${name}`, 'gauge', help, samples)),
    server.metrics(),
    family('process_resident_memory_bytes', 'gauge', 'Resident memory.', process.memoryUsage.rss()),
    family('process_cpu_seconds_total', 'counter', 'User and system time.', (user + system) / 1e6),
    family('process_start_time_seconds', 'gauge', 'Since 1970.', performance.timeOrigin / 1e3),
  ];
  exchange.send(200, 'text/plain; version=0.0.4; charset=utf-8', text.join(''));
}
