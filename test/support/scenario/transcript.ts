import { Stage } from './stage.ts';

const indent = '    ';

/** Runs a scenario's commands, and returns its text with the output that they really produce. */
export async function replay(scenario: string) {
  const lines: string[] = [];
  let stage: Stage | undefined;
  for (const line of scenario.split('\n')) {
    if (line.startsWith(' ')) continue;
    lines.push(line);
    if (line === '' || line.startsWith('#')) continue;
    const [verb = '', ...words] = line.trim().split(/ +/);
    if (verb === 'space') stage = await Stage.found(words);
    else if (stage === undefined) throw new Error(`"${line}" comes before any "space".`);
    else lines.push(...(await stage.perform(verb, words)).map((output) => indent + output));
  }
  return lines.join('\n');
}
