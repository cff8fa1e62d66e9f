import type { CommandSpec } from '../command.ts';

const ofPattern = { conflicts: ['trace', 'experiment'] };
const ofTrace = { conflicts: ['pattern'] };
const ofQuestion = { conflicts: ['experiment'] };

export const planning: CommandSpec[] = [
  {
    usage: 'plan',
    summary: 'Work out the availability and cost of a quorum rule, or find the best one',
    details:
      'Rules: majority, weighted, primary, rowa, ring, grid, sites, hqc, hgrid, tree, general, dspace, multi and coterie.',
    options: [
      {
        flags: '--quorum <spec>',
        help: 'such as majority:5, grid:3x4 or dspace:9x81; needs no replica',
      },
      {
        flags: '--up <chance>',
        help: 'that a member is there, or NAME=CHANCE; may be repeated (default: 0.9)',
        repeats: true,
      },
      {
        flags: '--site <name=members>',
        help: 'members that fail together, such as hq=a,b,c; may be repeated',
        repeats: true,
        conflicts: ['epidemic'],
      },
      {
        flags: '--site-up <chance>',
        help: 'that a site is there, or NAME=CHANCE; may be repeated (default: 0.99)',
        repeats: true,
        conflicts: ['epidemic'],
      },
      {
        flags: '--recommend',
        help: 'compare the rules that could suit, and print the command for the best',
        conflicts: ['quorum', 'epidemic'],
      },
      {
        flags: '--members <names>',
        help: "to recommend for, with commas (default: this space's voters)",
      },
      {
        flags: '--reads <share>',
        help: 'of the calls that are fresh reads, not writes (default: 0.5)',
      },
      { flags: '--target <chance>', help: 'recommend the cheapest rule that is this available' },
      { flags: '--chart <file>', help: 'draw the result in a .svg or .html file' },
      {
        flags: '--epidemic',
        help: 'the chance of a decision, round by round, when votes spread in pairs',
      },
      { flags: '--proposals <count>', help: 'that compete (default: 3)' },
      { flags: '--apart <chance>', help: 'that a voter is out of reach in a round (default: 0.1)' },
      { flags: '--rounds <count>', help: 'to show (default: 5)' },
    ],
    examples: [
      'quorate plan --up 0.99 --up van=0.6',
      'quorate plan --quorum grid:3x4 --up 0.9',
      'quorate plan --recommend --up 0.95 --site hq=a,b,c --site north=d --site south=e --reads 0.9',
      'quorate plan --quorum majority:5 --epidemic --chart rounds.svg',
    ],
    load: () => import('../commands/plan/plan.ts'),
  },
  {
    usage: 'sim',
    summary: 'Simulate whether your devices will commit, and how soon',
    details: 'A trace has one contact a row: a time and two devices. No replica is needed.',
    options: [
      { flags: '--trace <file>', help: 'who met whom, and when; - for standard input' },
      {
        flags: '--pattern <name>',
        help: 'generate the contacts instead',
        choices: ['pairs', 'ring', 'hub', 'shifts', 'sites'],
        ...ofPattern,
      },
      { flags: '--voters <count>', help: 'the best connected vote (default: 5)', ...ofQuestion },
      { flags: '--lost <count>', help: 'the best connected never turn up', ...ofQuestion },
      {
        flags: '--rule <rule>',
        help: 'resilient unless given',
        choices: ['resilient', 'plurality'],
        ...ofQuestion,
      },
      { flags: '--compare', help: 'run the other rule too', ...ofQuestion },
      {
        flags: '--write-every <contacts>',
        help: 'how often someone writes (default: 60; in a pattern, for about 100 writes)',
        ...ofQuestion,
      },
      { flags: '--chart <file>', help: 'draw the result in a .svg or .html file', ...ofQuestion },
      { flags: '--columns <t,a,b>', help: "where a trace's time and devices are", ...ofTrace },
      {
        flags: '--time-unit <unit>',
        help: "of a trace's numbers; seconds unless given",
        choices: ['ms', 's', 'm', 'h', 'd'],
        ...ofTrace,
      },
      { flags: '--encoding <name>', help: 'of a trace, such as windows-1250', ...ofTrace },
      { flags: '--devices <count>', help: 'in a pattern (default: 12)', ...ofPattern },
      { flags: '--rate <number>', help: 'contacts per device per hour (default: 2)', ...ofPattern },
      { flags: '--duration <time>', help: 'of a pattern (default: 4d)', ...ofPattern },
      { flags: '--seed <number>', help: 'of a pattern or an experiment (default: 1)' },
      {
        flags: '--experiment <name>',
        help: 'print the tables of a published experiment; takes from one to ten minutes',
        choices: [
          'hospital',
          'vvwv',
          'vvwv-disconnections',
          'vvwv-steady',
          'deno',
          'deno-proxies',
          'holliday',
          'tact',
          'tact-limit',
          'tact-messages',
          'rebound',
          'partners',
          'wards',
          'quorums',
          'hierarchy',
          'terradir',
          'costa',
          'kim',
          'jackson',
        ],
      },
    ],
    examples: [
      'quorate sim --trace contacts.csv --voters 5 --lost 1',
      'quorate sim --pattern shifts --devices 12 --compare --chart shifts.svg',
      'quorate sim --experiment vvwv',
    ],
    load: () => import('../commands/sim/sim.ts'),
  },
];
