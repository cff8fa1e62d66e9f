import { AbstractSnapshot } from 'abstract-level';
import { type Database, InvalidInputError } from '../index.ts';

/** A reader that is fixed at one moment. */
export type Moment = ReturnType<Database['snapshot']>;

export interface SnapshotOptions {
  /** The database or sublevel that closes the snapshot when it closes itself. */
  owner: object;
}

// The package's types leave out the constructor's argument.
const SnapshotBase: new (options: SnapshotOptions) => AbstractSnapshot = AbstractSnapshot;

export class LevelSnapshot extends SnapshotBase {
  readonly #database: Database;
  readonly #moment: Moment;

  constructor(options: SnapshotOptions, database: Database, moment: Moment) {
    super(options);
    this.#database = database;
    this.#moment = moment;
  }

  /** Another database's snapshot would quietly answer with that one's data. */
  static momentOf(snapshot: AbstractSnapshot, database: Database): Moment {
    if (snapshot instanceof LevelSnapshot && snapshot.#database === database)
      return snapshot.#moment;
    throw new InvalidInputError('"snapshot" must come from snapshot() on this database.');
  }

  async _close(): Promise<void> {
    await this.#moment.close();
  }
}
