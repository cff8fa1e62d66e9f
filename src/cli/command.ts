import type { Access } from './access/access.ts';
import type { Output } from './output.ts';
import type { Passphrases } from './passphrases.ts';

/** All that a command is handed. */
export interface Context {
  /** The replica's directory, as an absolute path. */
  readonly directory: string;
  /** The replica. It is reached at the first request, so check the input before making one. */
  readonly access: Access;
  readonly passphrases: Passphrases;
  /** This replica, and then those in other directories, each once. They are closed with it. */
  withOthers(directories?: readonly string[]): Pick<Context, 'directory' | 'access'>[];
  readonly output: Output;
  /** Fires on SIGINT or SIGTERM. `access` and `output` already heed it. */
  readonly signal: AbortSignal;
}

export interface OptionSpec {
  /** As in the help: `--wait <seconds>`. */
  readonly flags: string;
  readonly help: string;
  readonly required?: boolean;
  /** May be given many times, and arrives as an array. */
  readonly repeats?: boolean;
  readonly choices?: readonly string[];
  /** Options that cannot go with this one, by their names in camel case. */
  readonly conflicts?: readonly string[];
}

export interface CommandSpec {
  /** The name and the arguments: `put <key> <value>`. */
  readonly usage: string;
  readonly summary: string;
  readonly details?: string;
  readonly options?: readonly OptionSpec[];
  /** Its arguments are another program's, with flags of their own. */
  readonly takesProgram?: boolean;
  /** Whole shell lines. */
  readonly examples: readonly string[];
  /** Commands beneath one that also runs by itself, such as `token list` beneath `token`. */
  readonly commands?: readonly CommandSpec[];
  /**
   * Only the command that runs is loaded. Its `input` holds the arguments and options by their
   * names in camel case, as typed. It fails by throwing.
   */
  readonly load: () => Promise<{ run: (context: Context, input: never) => Promise<void> }>;
}

/** Commands that share their first word, such as `member list` and `member remove`. */
export interface CommandFamily
  extends Pick<CommandSpec, 'usage' | 'summary' | 'details' | 'examples'> {
  readonly commands: readonly CommandSpec[];
}
