import type { CommandFamily, CommandSpec, OptionSpec } from '../command.ts';

const label: OptionSpec = { flags: '--label <label>', help: 'may be repeated', repeats: true };
const platform: OptionSpec = { flags: '--platform <platform>', help: 'as in linux, or linux-x64' };
const amounts = (help: (noun: string, usual: string) => string): OptionSpec[] => [
  { flags: '--cpus <count>', help: help('cores', '1') },
  { flags: '--memory <size>', help: help('memory, as in 512MB or 4GiB', '1GiB') },
  { flags: '--disk <size>', help: help('disk', '1GiB') },
];
const timeout: OptionSpec = {
  flags: '--timeout <seconds>',
  help: 'give up after this long, with exit code 4',
};

export const jobs: (CommandSpec | CommandFamily)[] = [
  {
    usage: 'job',
    summary: "Run commands on the space's workers",
    details:
      'A job is recorded at once, offline too. It runs again if its worker dies, and one result is accepted. An id names a job, or a whole array.',
    examples: [
      'quorate job submit --cpus 4 --input reads.fa -- blastn -query reads.fa',
      'quorate job wait ID',
      'quorate job logs ID',
    ],
    commands: [
      {
        usage: 'submit <command...>',
        summary: 'Submit a program with its arguments, and print its id',
        takesProgram: true,
        details: 'Put -- before the command. No shell sees it: for one, submit sh -c "…".',
        options: [
          ...amounts((noun, usual) => `the ${noun} that it takes (default: ${usual})`),
          platform,
          { ...label, help: 'only on a worker with this label; may be repeated' },
          { flags: '--time-limit <time>', help: 'end it after this long (default: 24h)' },
          { flags: '--retries <count>', help: 'run it again this often if it fails (default: 0)' },
          { flags: '--array <count>', help: 'make this many jobs, each with $QUORATE_ARRAY_INDEX' },
          {
            flags: '--input <path>',
            help: "a file or directory for the job's directory; may be repeated",
            repeats: true,
          },
          {
            flags: '--output <path>',
            help: 'one that it leaves there, to be kept; may be repeated',
            repeats: true,
          },
          { flags: '--env <name=value>', help: 'may be repeated', repeats: true },
          { flags: '--nodes <count>', help: 'run it on this many workers at once' },
          { flags: '--max-latency <ms>', help: 'of a round trip between any two of those' },
          { flags: '--name <name>', help: 'shown in lists' },
          { flags: '--id <id>', help: 'make a retry safe: the same id is submitted once' },
        ],
        examples: [
          'quorate job submit --array 100 --input render.sh --output frame.png -- ./render.sh',
          'quorate job submit --nodes 4 --max-latency 2 --input sum.mjs -- node sum.mjs',
        ],
        load: () => import('../commands/job/submit.ts'),
      },
      {
        usage: 'list [id]',
        summary: 'Print the jobs, oldest first, and why any of them waits or has failed',
        options: [
          {
            flags: '--status <status>',
            help: 'only these',
            choices: ['waiting', 'queued', 'running', 'succeeded', 'failed', 'cancelled'],
          },
          { flags: '--limit <count>', help: 'only the newest so many' },
        ],
        examples: ['quorate job list --status failed'],
        load: () => import('../commands/job/list.ts'),
      },
      {
        usage: 'wait <id>',
        summary: "Wait for a job's result, and exit with its code",
        details: 'For an array, that is the code of the first that did not succeed.',
        options: [timeout],
        examples: ['quorate job wait "$(quorate job submit -- make test)"'],
        load: () => import('../commands/job/wait.ts'),
      },
      {
        usage: 'logs <id>',
        summary: 'Print what a job has printed, on standard output and standard error',
        options: [
          { flags: '--follow', help: 'go on until it has ended' },
          { flags: '--rank <rank>', help: 'of a parallel job (default: 0)' },
          { flags: '--attempt <number>', help: 'of an earlier run, from 1 (default: the latest)' },
        ],
        examples: ['quorate job logs ID --follow', 'quorate job logs ID.7'],
        load: () => import('../commands/job/logs.ts'),
      },
      {
        usage: 'get <id> [folder]',
        summary: "Write a finished job's outputs into a folder, or here",
        details:
          "Those of an array go into a folder for each index, and a parallel job's into one for each rank. No file is overwritten, and one that is already right is left.",
        examples: ['quorate job get ID ./results'],
        load: () => import('../commands/job/get.ts'),
      },
      {
        usage: 'cancel <id>',
        summary: 'End a job, and all of its processes',
        examples: ['quorate job cancel ID'],
        load: () => import('../commands/job/cancel.ts'),
      },
      {
        usage: 'remove <id>',
        summary: 'Forget a finished job, with its logs and files',
        examples: ['quorate job remove ID'],
        load: () => import('../commands/job/remove.ts'),
      },
    ],
  },
  {
    usage: 'worker',
    summary: 'Run the jobs of the members that you name, until stopped',
    details:
      'It is no sandbox: their jobs can do all that this user can. Run `serve` beside it, or give --peer or --listen to have it connect by itself.',
    options: [
      { flags: '--allow <names...>', help: 'the members whose jobs it runs' },
      ...amounts((noun) => `the ${noun} to offer (default: all)`),
      label,
      { flags: '--address <host>', help: "where a parallel job's other ranks reach this machine" },
      {
        flags: '--work-dir <folder>',
        help: "where jobs get their directories (default: in the replica's)",
      },
      {
        flags: '--lease <seconds>',
        help: 'how long after its death its jobs run again (default: 10)',
      },
      {
        flags: '--matchmaker <name>',
        help: 'how the workers find each other (default: as the others do, or can)',
        choices: ['cells', 'can'],
      },
      { flags: '--peer <address>', help: 'as for serve; may be repeated', repeats: true },
      { flags: '--listen <host:port>', help: 'as for serve' },
    ],
    examples: [
      'quorate worker --allow ada grace --cpus 6 --label gpu --peer ws://bench-1.local:7447',
    ],
    load: () => import('../commands/worker/run.ts'),
    commands: [
      {
        usage: 'list',
        summary: 'Print every worker that has a lease',
        examples: ['quorate worker list'],
        load: () => import('../commands/worker/list.ts'),
      },
      {
        usage: 'find',
        summary: 'Ask the workers which of them are within some ranges',
        options: [
          { flags: '--cpus <range>', help: 'at least so many cores, or as in 4..16 or ..8' },
          { flags: '--memory <range>', help: 'as in 8GB, or 8GB..32GB' },
          { flags: '--disk <range>', help: 'the same' },
          platform,
          label,
          { flags: '--idle', help: 'only those with a core to spare now' },
          { flags: '--limit <count>', help: 'stop at this many (default: 50)' },
        ],
        examples: ['quorate worker find --cpus 8 --memory 16GB --idle'],
        load: () => import('../commands/worker/find.ts'),
      },
    ],
  },
];
