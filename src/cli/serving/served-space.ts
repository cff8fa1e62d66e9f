// One of the directories that `serve` holds. It stands aside for a command that needs the directory to itself.
import { ForkError, messageOf } from '../../base/errors.ts';
import { abortable } from '../../base/waiting.ts';
import { HttpApi, Tokens } from '../../http/index.ts';
import type { Database } from '../../index.ts';
import type { Access } from '../access/access.ts';
import type { Holder } from '../access/holder.ts';
import { HealthLog } from '../health-log.ts';
import type { ServeLog } from '../serve-log.ts';

interface ServeOptions {
  readonly log: ServeLog;
  readonly allowOrigins: readonly string[] | undefined;
  /** Starts each line about this space, where there are several. */
  readonly label: string;
  goOnline(database: Database): void;
}

export class ServedSpace {
  readonly health: HealthLog;
  api: HttpApi;
  readonly #directory: string;
  readonly #access: Access;
  readonly #options: ServeOptions;
  #holder: Holder;

  private constructor(directory: string, access: Access, holder: Holder, options: ServeOptions) {
    this.#directory = directory;
    this.#access = access;
    this.#holder = holder;
    this.#options = options;
    this.health = new HealthLog(
      () => this.database.status(),
      (line, isWell) =>
        options.log.write(isWell ? 'info' : 'error', 'health', options.label + line),
    );
    this.api = this.#makeApi();
  }

  static async hold(
    directory: string,
    access: Access,
    options: ServeOptions,
  ): Promise<ServedSpace> {
    const holder = await access.holdToServe();
    if (holder.socketError !== undefined) {
      options.log.write(
        'warn',
        'no-socket',
        `${options.label}Other commands will not work on this directory until serve stops, because it cannot hold a socket: ${messageOf(holder.socketError)}.`,
      );
    }
    return new ServedSpace(directory, access, holder, options);
  }

  get database(): Database {
    return this.#holder.database;
  }

  /** Fails when the signal fires. */
  async keepServing(address: string, signal: AbortSignal): Promise<never> {
    const { log, label, goOnline } = this.#options;
    const stopChecking = this.health.keepChecking();
    try {
      for (;;) {
        const { until } = await abortable(this.#holder.displaced, signal, 'serving');
        log.write(
          'info',
          'paused',
          `${label}Paused, while another command has the directory to itself.`,
        );
        void this.api.close();
        await abortable(until, signal, 'serving');
        this.#holder = await this.#access.holdToServe();
        try {
          this.api = this.#makeApi();
          goOnline(this.database);
          log.write('info', 'resumed', `${label}Serving again at ${address}.`, { address });
        } catch (error) {
          // Displaced again already, or still forked: then it stays, for the next repair.
          if (!this.#holder.closing && !(error instanceof ForkError)) throw error;
        }
      }
    } finally {
      stopChecking();
    }
  }

  #makeApi(): HttpApi {
    const { log, allowOrigins } = this.#options;
    return new HttpApi(this.database, {
      tokens: new Tokens(this.#directory),
      allowOrigins,
      onRequestEnd: (record) => log.request(record),
    });
  }
}
