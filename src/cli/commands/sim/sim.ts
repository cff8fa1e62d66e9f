import { throwIfAborted } from '../../../base/waiting.ts';
import { counted } from '../../../base/words.ts';
import { type Table, tableLines } from '../../../report/table.ts';
import { chartSvg } from '../../../research/chart.ts';
import { compare, type OnActivity } from '../../../research/comparison.ts';
import { baselineNames } from '../../../research/contenders.ts';
import { experiments } from '../../../research/papers/experiments.ts';
import { hospitalExperiment } from '../../../research/papers/hospital.ts';
import { jackson } from '../../../research/papers/jackson.ts';
import { planTrace } from '../../../research/trace/trace.ts';
import { ProgressLine } from '../../../tabular/progress-line.ts';
import { checkChartPath, saveChart } from '../../chart-file.ts';
import type { Context } from '../../command.ts';
import { CommandError } from '../../failure.ts';
import { chooseSetting, type Input, loadScenario, seedOf } from './input.ts';
import { describeRun, type Report, reportJson, reportLines } from './report.ts';

const fewWrites = 20;

export async function run(context: Context, input: Input): Promise<void> {
  if (input.experiment === undefined) return answerQuestion(context, input);
  const tables = await runExperiment(context, input, input.experiment);
  await context.output.result(
    { simulated: true, experiment: input.experiment, tables },
    ...tables.flatMap((table) => ['', ...tableLines(table)]).slice(1),
  );
}

async function answerQuestion(context: Context, input: Input): Promise<void> {
  if (input.chart !== undefined) await checkChartPath(input.chart);
  const { source, contacts } = await loadScenario(context, input);
  const setting = chooseSetting(input, contacts);
  const plan = planTrace(contacts, setting);
  if (plan.writes < fewWrites) {
    const remedy = setting.writeEvery > 1 ? 'A lower --write-every makes' : 'More contacts make';
    context.output.note(`These figures rest on ${counted(plan.writes, 'write')}. ${remedy} more.`);
  }

  const { rule = 'resilient' } = input;
  const otherRule = rule === 'resilient' ? 'plurality' : 'resilient';
  const rules = input.compare ? ([rule, otherRule] as const) : [rule];
  const results = await withProgress(context, (onActivity) =>
    compare([...rules, ...baselineNames], plan.schedule, onActivity),
  );
  const report = { source, setting, plan, results };
  if (input.chart !== undefined) await writeChart(input.chart, report);
  await context.output.result(reportJson(report), ...reportLines(report));
}

async function runExperiment(
  context: Context,
  input: Input,
  name: NonNullable<Input['experiment']>,
): Promise<Table[]> {
  const seed = seedOf(input);
  const { trace } = input;
  if (name !== 'hospital' && name !== 'jackson') {
    if (trace !== undefined)
      throw new CommandError('USAGE', 'Only the hospital and jackson experiments take --trace.');
    return withProgress(context, (onActivity) => experiments[name]({ seed, onActivity }));
  }
  if (trace === undefined) throw new CommandError('USAGE', `The ${name} experiment needs --trace.`);
  if (name === 'jackson')
    return withProgress(context, (onActivity) => jackson({ seed, onActivity }, trace));
  const { contacts } = await loadScenario(context, input);
  return withProgress(context, (onActivity) => hospitalExperiment({ seed, onActivity }, contacts));
}

function withProgress<T>(
  { signal }: Context,
  work: (onActivity: OnActivity) => Promise<T>,
): Promise<T> {
  const progress = new ProgressLine(process.stderr);
  return work((activity, done, total) => {
    throwIfAborted(signal, 'simulating');
    progress.show(`Simulating ${activity}`, done, total);
  }).finally(() => progress.clear());
}

function writeChart(path: string, report: Report): Promise<void> {
  const title = `Simulated commits: ${report.source}`;
  const svg = chartSvg({ title, subtitle: describeRun(report), results: report.results });
  return saveChart(path, title, svg);
}
