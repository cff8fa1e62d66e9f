// What `sim` says about a comparison. The first result is that of the rule that was asked about.
import { present } from '../../../base/assert.ts';
import { counted, excerpt, grouped, listed } from '../../../base/words.ts';
import { tableLines } from '../../../report/table.ts';
import type { Result } from '../../../research/comparison.ts';
import { contenders } from '../../../research/contenders.ts';
import { formatMinutes, formatShare } from '../../../research/format.ts';
import type { Plan, Setting } from '../../../research/trace/trace.ts';

export interface Report {
  readonly source: string;
  readonly setting: Setting;
  readonly plan: Plan;
  readonly results: readonly Result[];
}

const mostNamesShown = 9;
/** How far below the limit's share still counts as keeping up with it. */
const shareSlack = 0.05;

export function reportJson({ setting, plan, results }: Report): object {
  const { ours, limit } = principals(results);
  return {
    ...figuresOf(ours),
    limitMedianMinutes: finite(limit.medianMinutes),
    limitCommittedShare: limit.committedShare,
    simulated: true,
    rule: ours.name,
    devices: plan.names.length,
    contacts: plan.contacts,
    writes: plan.writes,
    voters: plan.names.slice(0, setting.voters),
    lost: plan.names.slice(0, setting.lost),
    protocols: results.map((result) => ({ name: result.name, ...figuresOf(result) })),
  };
}

export function describeRun({ setting, plan }: Report): string {
  const voters = counted(setting.voters, 'voter') + (setting.lost ? ` (${setting.lost} lost)` : '');
  const devices = counted(plan.names.length, 'device');
  return `${devices}, ${voters}, ${counted(plan.contacts, 'contact')}, ${counted(plan.writes, 'write')}`;
}

export function reportLines(report: Report): string[] {
  const { source, setting, plan, results } = report;
  const table = tableLines({
    title: 'Minutes until a write is final at its writer:',
    columns: ['Protocol', 'Median', '9 in 10', 'Committed', 'Discarded', 'Note'],
    rows: results.map((result) => [
      contenders[result.name].label,
      formatMinutes(result.medianMinutes),
      formatMinutes(result.p90Minutes),
      formatShare(result.committedShare),
      formatShare(result.discardedShare),
      contenders[result.name].caveat ?? '',
    ]),
  });
  return [
    `Simulated from ${source}: ${describeRun(report)}.`,
    `Voters: ${someNames(plan.names.slice(0, setting.voters))}.`,
    ...(setting.lost > 0 ? [`Lost: ${someNames(plan.names.slice(0, setting.lost))}.`] : []),
    '',
    ...table,
    '',
    ...answer(report),
  ];
}

function answer({ setting, results }: Report): string[] {
  const { ours, limit } = principals(results);
  if (2 * setting.lost >= setting.voters && ours.committedShare === 0) {
    return ['No write commits: more than half of the voters must remain.'];
  }
  const share = `${formatShare(ours.committedShare)} of writes commit before the contacts end`;
  const lines = [
    Number.isFinite(ours.medianMinutes)
      ? `Under the ${ours.name} rule ${share}; half of all writes take at most ${duration(ours.medianMinutes)}.`
      : `Under the ${ours.name} rule only ${share}.`,
    Number.isFinite(limit.medianMinutes)
      ? `Just hearing back from a majority takes a median of ${duration(limit.medianMinutes)}, and happens for ${formatShare(limit.committedShare)}.`
      : 'Most writers never hear back from a majority. They need more contacts, or other voters.',
  ];
  if (ours.name === 'plurality' && ours.committedShare < limit.committedShare - shareSlack) {
    lines.push('A split vote can stall plurality while a voter is away. Try --rule resilient.');
  }
  return lines;
}

function principals(results: readonly Result[]): { ours: Result; limit: Result } {
  const limit = results.find(({ name }) => name === 'limit');
  return {
    ours: present(results[0], 'a rule has run'),
    limit: present(limit, 'the limit has run'),
  };
}

function figuresOf({ medianMinutes, p90Minutes, committedShare, discardedShare }: Result): object {
  return {
    medianMinutes: finite(medianMinutes),
    p90Minutes: finite(p90Minutes),
    committedShare,
    discardedShare,
  };
}

function finite(minutes: number): number | null {
  return Number.isFinite(minutes) ? minutes : null;
}

function duration(minutes: number): string {
  if (minutes < 2) return counted(Math.round(60 * minutes), 'second');
  if (minutes < 120) return counted(Math.round(minutes), 'minute');
  if (minutes < 2880) return `${(minutes / 60).toFixed(1)} hours`;
  return `${(minutes / 1440).toFixed(1)} days`;
}

function someNames(names: readonly string[]): string {
  const shown = names.slice(0, mostNamesShown).map((name) => excerpt(name, 30));
  const more = names.length - shown.length;
  return listed(more > 0 ? [...shown, `${grouped(more)} more`] : shown);
}
