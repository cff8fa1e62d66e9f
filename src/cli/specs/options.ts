// The options that several commands share.
import type { OptionSpec } from '../command.ts';

export const name: OptionSpec = {
  flags: '--name <name>',
  help: 'what other members call this replica',
  required: true,
};
export const peerTimeout: OptionSpec = {
  flags: '--timeout <seconds>',
  help: 'give up after this long, with exit code 5',
};
export const encrypt: OptionSpec = {
  flags: '--encrypt',
  help: 'ask for a passphrase; one from --passphrase-file or the environment encrypts it anyway',
};
export const tlsOptions: OptionSpec[] = [
  { flags: '--tls-cert <file>', help: 'speak TLS with this certificate, in PEM' },
  { flags: '--tls-key <file>', help: "the certificate's private key, in PEM" },
];
export const logFormat: OptionSpec = {
  flags: '--log-format <format>',
  help: 'of standard error; text unless given',
  choices: ['text', 'json'],
};
export const forwarding: OptionSpec[] = [
  {
    flags: '--forward <relay>',
    help: 'exchange all parcels with that relay; may be repeated',
    repeats: true,
  },
  { flags: '--forward-quota <size>', help: 'for what other relays bring (default: 1GiB)' },
];
export const wait: OptionSpec = {
  flags: '--wait <seconds>',
  help: 'wait for the outcome: exit code 3 if rejected, 4 if still tentative',
};
export const ifEquals: OptionSpec = {
  flags: '--if-equals <value>',
  help: 'only if the key holds this value',
};
export const limit: OptionSpec = { flags: '--limit <count>', help: 'print at most this many' };
export const committed: OptionSpec = { flags: '--committed', help: 'leave out tentative writes' };

export const timeout: OptionSpec = {
  flags: '--timeout <seconds>',
  help: 'how long to wait for a bound or a session, before exit code 4 (default: 10)',
};
const session: OptionSpec = {
  flags: '--session <file>',
  help: 'keep to the session whose token is in this file, on any replica',
};

export const retryOptions: OptionSpec[] = [
  { flags: '--id <id>', help: 'make a retry safe: the same id applies once' },
  wait,
];
export const writeOptions: OptionSpec[] = [
  ...retryOptions,
  { flags: '--fence <number>', help: 'only while the lease with this fence lasts' },
  session,
  timeout,
];
export const viewOptions: OptionSpec[] = [
  committed,
  { flags: '--fresh', help: 'a linearizable read; waits for a quorum', conflicts: ['committed'] },
  {
    flags: '--local',
    help: 'what is here, whatever the bounds say',
    conflicts: ['committed', 'fresh'],
  },
  session,
  { ...timeout, help: 'how long to wait for --fresh, a bound or a session (default: 10)' },
];
export const rangeOptions: OptionSpec[] = [
  { flags: '--gt <key>', help: 'only keys after this one' },
  { flags: '--gte <key>', help: 'only keys from this one on' },
  { flags: '--lt <key>', help: 'only keys before this one' },
  { flags: '--lte <key>', help: 'only keys up to this one' },
];

export const store: OptionSpec = {
  flags: '--store <address>',
  help: 'keep the data in PostgreSQL, as in postgres://USER@HOST/DATABASE',
};
