import { resolve } from 'node:path';
import { Command, CommanderError, Option } from 'commander';
import { Access } from './access/access.ts';
import type { CommandFamily, CommandSpec, Context, OptionSpec } from './command.ts';
import { CommandError } from './failure.ts';
import type { Output } from './output.ts';
import { Passphrases } from './passphrases.ts';
import { checkProgramWords } from './program-words.ts';
import { commandSpecs } from './specs.ts';
import { version } from './version.ts';

const closingHelp = `
Examples:
  quorate -C desk init --name desk
  quorate -C desk serve &
  quorate -C van join "$(quorate -C desk invite)" ws://127.0.0.1:7447 --name van
  quorate -C van put seat/12A '{"guest":7}' --if-absent
  quorate -C van sync ws://127.0.0.1:7447

Exit codes:
  0 done   1 failed, or no such key   2 wrong usage or bad input
  3 rejected   4 not final, or a bound not met, in time   5 peer not reached`;

/** Known before parsing, so that a usage error can be JSON too. */
export function wantsJson(argv: readonly string[]): boolean {
  const end = argv.indexOf('--');
  return (end === -1 ? argv : argv.slice(0, end)).includes('--json');
}

/** Parses the command line and runs the command that it names. */
export async function runProgram(
  argv: readonly string[],
  output: Output,
  signal: AbortSignal,
): Promise<void> {
  let printed = '';
  const print = (text: string): void => {
    printed += text;
  };
  const program: Command = new Command('quorate')
    .description('Write offline on any replica, commit for good through pairwise syncs.')
    .option('-C, --dir <dir>', "the replica's directory (default: $QUORATE_DIR or ./quorate-data)")
    .option(
      '--passphrase-file <file>',
      'of an encrypted replica (default: $QUORATE_PASSPHRASE, or ask)',
    )
    .option('--json', 'print JSON, and nothing else, on standard output')
    .version(version, '--version', 'print the version')
    .helpOption('-h, --help', 'print help')
    .helpCommand('help [command]', "print a command's help")
    .addHelpText('after', closingHelp)
    .configureHelp({
      showGlobalOptions: true,
      visibleGlobalOptions: (command): Option[] => (command.parent ? [...program.options] : []),
    })
    .configureOutput({ writeOut: print, writeErr: print, outputError: () => {} })
    .exitOverride();

  const programTakers = new Set<Command>();
  let helpCommand = 'quorate --help';
  const add = (parent: Command, words: string, spec: CommandSpec | CommandFamily): void => {
    const command = declare(parent, spec);
    const path = `${words} ${command.name()}`;
    parent.hook('preSubcommand', (_, chosen) => {
      if (chosen === command) helpCommand = `${path} --help`;
    });
    if (spec.commands) {
      command.helpCommand('help [command]', "print a command's help");
      for (const child of spec.commands) add(command, path, child);
    }
    if ('load' in spec) {
      for (const option of spec.options ?? []) command.addOption(declareOption(option));
      if (spec.takesProgram) programTakers.add(command);
      command.action(() => execute(spec, command, output, signal));
    }
  };
  for (const [group, specs] of Object.entries(commandSpecs)) {
    program.commandsGroup(`${group}:`);
    for (const spec of specs) add(program, 'quorate', spec);
  }

  checkProgramWords(program, argv, programTakers);
  try {
    await program.parseAsync(argv, { from: 'user' });
  } catch (error) {
    if (!(error instanceof CommanderError)) throw error;
    if (error.exitCode === 0) {
      const data = error.code === 'commander.version' ? { version } : { help: printed };
      return output.json ? output.record(data) : output.write(printed);
    }
    if (printed !== '') output.note(printed);
    throw new CommandError('USAGE', `${usageProblem(error)} See \`${helpCommand}\`.`);
  }
}

function usageProblem(error: { code: string; message: string }): string {
  if (error.code === 'commander.help') return 'Name one of the commands.';
  const problem = error.message.replace(/^error: /, '').replace(/\n\((.*)\)$/, '. $1');
  const sentence = problem.replace(/^./, (first) => first.toUpperCase()).replace(/[^.?]$/, '$&.');
  const mayBeText = /^Unknown option '-[^-]/.test(sentence);
  return mayBeText ? `${sentence} Put -- before text that starts with a dash.` : sentence;
}

function declare(parent: Command, spec: CommandSpec | CommandFamily): Command {
  return parent
    .command(spec.usage)
    .summary(spec.summary)
    .description([`${spec.summary}.`, spec.details].filter(Boolean).join(' '))
    .addHelpText('after', ['\nExamples:', ...spec.examples].join('\n  '));
}

function declareOption(spec: OptionSpec): Option {
  const option = new Option(spec.flags, spec.help);
  if (spec.required) option.makeOptionMandatory();
  if (spec.choices) option.choices(spec.choices);
  if (spec.conflicts) option.conflicts([...spec.conflicts]);
  if (spec.repeats) option.argParser<string[]>((item, earlier = []) => [...earlier, item]);
  return option;
}

async function execute(
  spec: CommandSpec,
  command: Command,
  output: Output,
  signal: AbortSignal,
): Promise<void> {
  // A flag that a command shares with the one above it is taken by that one.
  const above = command.parent?.parent ? command.parent : undefined;
  const stray = above?.options.find(
    (option) =>
      above.getOptionValueSource(option.attributeName()) === 'cli' &&
      !command.options.some(({ long }) => long === option.long),
  );
  if (stray)
    throw new CommandError(
      'USAGE',
      `${stray.long} is for \`quorate ${above?.name()}\` itself, and not for \`${command.name()}\`.`,
    );
  const input = { ...above?.opts(), ...command.opts() };
  command.registeredArguments.forEach((argument, index) => {
    input[argument.name()] = command.processedArgs[index];
  });
  const { dir, passphraseFile } = command.optsWithGlobals<{
    dir?: string;
    passphraseFile?: string;
  }>();
  const directory = chooseDirectory(dir);
  const { run } = await spec.load();
  const passphrases = new Passphrases(passphraseFile, signal);
  const reached = new Map<string, Access>();
  const reach = (path: string): Access => {
    const access = reached.get(path) ?? new Access(path, signal, () => passphrases.toOpen(path));
    reached.set(path, access);
    return access;
  };
  const withOthers: Context['withOthers'] = (others = []) =>
    [
      ...new Set([
        directory,
        ...others.map((other) => chooseDirectory(other, 'The other directory')),
      ]),
    ].map((path) => ({
      directory: path,
      access: reach(path),
    }));
  try {
    await run(
      { directory, access: reach(directory), passphrases, withOthers, output, signal },
      input as never,
    );
  } finally {
    await Promise.all([...reached.values()].map((access) => access.close()));
  }
}

function chooseDirectory(given: string | undefined, flag = '-C'): string {
  // Most often an unset shell variable. Falling back would write to another replica.
  if (given === '')
    throw new CommandError('USAGE', `${flag} is empty. Give the replica's directory.`);
  return resolve(given ?? (process.env.QUORATE_DIR || 'quorate-data'));
}
