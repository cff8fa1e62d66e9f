// Keeps the flags of a program that a command is to run from being read as the command's own.
import type { Command } from 'commander';
import { quoted } from '../base/words.ts';
import { CommandError } from './failure.ts';

/** Call it before parsing, which would act on a `--version` even among the program's arguments. */
export function checkProgramWords(
  root: Command,
  argv: readonly string[],
  takers: ReadonlySet<Command>,
): void {
  let command = root;
  for (let at = 0; at < argv.length && argv[at] !== '--'; at++) {
    const word = argv[at] as string;
    if (word.startsWith('-')) {
      const options = [...command.options, ...root.options];
      if (options.some(({ short, long, required }) => required && [short, long].includes(word)))
        at++;
    } else if (takers.has(command)) {
      const flag = argv.slice(at).find((later) => /^-./.test(later));
      if (flag === undefined) return;
      throw new CommandError(
        'USAGE',
        `It is not clear whom ${quoted(flag)} is for. Put Quorate's options first, then --, and then ${quoted(word)} with its own.`,
      );
    } else {
      const child = command.commands.find((one) => one.name() === word);
      if (child === undefined) return;
      command = child;
    }
  }
}
