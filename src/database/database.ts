import { limits } from '../base/limits.ts';
import { abortable, onAbort } from '../base/waiting.ts';
import { Enforcer } from '../bounds/enforcer.ts';
import { roles } from '../protocol/records.ts';
import type { Verification } from '../replica/care/verify.ts';
import { issueInvitation } from '../replica/joining.ts';
import type { Replica } from '../replica/replica.ts';
import { parseFlag, parseInteger, parseOneOf } from '../state/fields.ts';
import { defaultPort, parseAddress } from '../sync/address.ts';
import { formatToken } from '../sync/token.ts';
import { ActivityLog } from './activity.ts';
import { Client } from './client.ts';
import { Bounds } from './coordination/bounds.ts';
import { Session } from './coordination/session.ts';
import type { SessionOptions } from './coordination/types.ts';
import type { Directory } from './directory.ts';
import { dismissRejection, readLog, readRejections } from './history.ts';
import { LocalBackend } from './local-backend.ts';
import { Members } from './members.ts';
import type { Network, Report } from './network.ts';
import { parseOptions, parseText } from './options.ts';
import { pendingIn, statusOf } from './status.ts';
import type {
  Abortable,
  Activity,
  BackupResult,
  Connection,
  ConnectOptions,
  InviteOptions,
  ListenOptions,
  LogEntry,
  LogOptions,
  Rejection,
  Server,
  Status,
  SyncResult,
} from './types.ts';

const defaultInvitationMs = 24 * 3_600_000;

type Place = Pick<Directory, 'release' | 'findFlaws'>;

/** One replica of one space. Get one from `create`, `join` or `open`. */
export class Database extends Client {
  /** Lists the members, changes them, and lends this replica's seat. */
  readonly members: Members;
  /** Says how wrong reads may be, and follows counters to within a margin. */
  readonly bounds: Bounds;
  readonly #replica: Replica;
  readonly #seed: Uint8Array;
  readonly #place: Place | undefined;
  #activity: ActivityLog | undefined;
  #network: Promise<Network> | undefined;
  #closing: Promise<void> | undefined;

  /** @internal */
  constructor(replica: Replica, seed: Uint8Array, place?: Place) {
    super(new LocalBackend(replica));
    this.members = new Members(replica);
    this.bounds = new Bounds(this, replica);
    this.#replica = replica;
    this.#seed = seed;
    this.#place = place;
  }

  get name(): string {
    return this.#replica.nameOf(this.#replica.self);
  }

  /** @internal */
  get hasBounds(): boolean {
    return this.#replica.hasBounds;
  }

  /**
   * The same keys, with guarantees that its token carries to any other replica.
   *
   * @example
   * const session = db.session({ token: request.cookies.session });
   * await session.put('cart/7', cart);
   * response.cookie('session', session.token);
   */
  session(options?: SessionOptions): Session {
    return Session.open(this.#replica, options);
  }

  /** This replica's rejected writes, oldest first, until they are dismissed. */
  rejections(options?: Abortable): AsyncGenerator<Rejection, void> {
    return readRejections(this.#replica, options);
  }

  /** Drops a write from `rejections`; its receipt stays. False if it was not there. */
  async dismiss(id: string): Promise<boolean> {
    return dismissRejection(this.#replica, parseText(id, 'The id'));
  }

  /** Every decided write, in the one order that all replicas share. */
  log(options?: LogOptions): AsyncGenerator<LogEntry, void> {
    return readLog(this.#replica, options);
  }

  async status(options?: Abortable): Promise<Status> {
    const { signal } = parseOptions(options, 'status', ['signal']);
    const replica = this.#replica;
    return abortable(
      replica.inspect(({ ledger }) => statusOf(ledger, replica)),
      signal,
      'reading the status',
    );
  }

  /** Contacts, open elections, pending writes and commit delays. The first call starts the recording. */
  async activity(): Promise<Activity> {
    this.#activity ??= new ActivityLog(this.#replica);
    return this.#activity.read();
  }

  /** Writes one moment of this replica to a file, while it goes on working. The file holds its key. */
  async backup(file: string, options?: Abortable): Promise<BackupResult> {
    const { signal } = parseOptions(options, 'backup', ['signal']);
    return (await import('./upkeep.ts')).backUp(
      this.#replica,
      this.#seed,
      parseText(file, 'The file'),
      signal,
    );
  }

  /** Reads everything that is stored, and says what is damaged. */
  async verify(options?: Abortable): Promise<Verification> {
    const { signal } = parseOptions(options, 'verify', ['signal']);
    return (await import('./upkeep.ts')).verify(this.#replica, signal, this.#place);
  }

  /** Drops the whole log now, where compaction by itself keeps its recent part. */
  compact(): Promise<void> {
    return this.#replica.compact();
  }

  /** A token that lets one replica join, at this replica's address. Pass it on in private. */
  async invite(options?: InviteOptions): Promise<string> {
    const given = parseOptions(options, 'invite', ['weight', 'role', 'expiresInMs', 'signal']);
    const weight = parseInteger(given.weight ?? 1, 'weight', 0, limits.maxWeight);
    const role = parseOneOf(given.role ?? 'admin', 'role', roles);
    const expiresInMs = parseInteger(
      given.expiresInMs ?? defaultInvitationMs,
      'expiresInMs',
      1,
      limits.maxInvitationMs,
    );
    const { space, signer } = this.#replica;
    return formatToken({
      space,
      inviter: signer.publicKey,
      secret: await abortable(
        issueInvitation(this.#replica, { weight, role }, expiresInMs),
        given.signal,
        'inviting',
      ),
    });
  }

  /** Lets members sync with this replica, and invitees join, until the server or the replica closes. */
  async listen(options?: ListenOptions): Promise<Server> {
    const given = parseOptions(options, 'listen', [
      'host',
      'port',
      'advertise',
      'mesh',
      'tls',
      'onRequest',
      'onEvent',
      'signal',
    ]);
    this.#throwIfNotItself();
    const settings = {
      host: parseText(given.host ?? '127.0.0.1', '"host"'),
      port: parseInteger(given.port ?? defaultPort, 'port', 0, 65_535),
      advertise: given.advertise === undefined ? undefined : parseAddress(given.advertise),
      mesh: parseFlag(given.mesh, 'mesh'),
      tls: given.tls,
      onRequest: given.onRequest,
    };
    return (await this.#loadNetwork()).listen(settings, reporter(given.onEvent), given.signal);
  }

  /** One exchange with the member at `address`, until neither side has news. */
  async sync(address: string, options?: Abortable): Promise<SyncResult> {
    const target = parseAddress(address);
    const { signal } = parseOptions(options, 'sync', ['signal']);
    this.#throwIfNotItself();
    const { peer, sentBlocks, receivedBlocks, snapshotPages } = await (
      await this.#loadNetwork()
    ).sync(target, signal);
    return this.#replica.inspect(({ ledger }) => ({
      peer: ledger.nameOf(peer),
      sentBlocks,
      receivedBlocks,
      snapshotPages,
      slot: ledger.decidedSlot,
      pending: pendingIn(ledger),
    }));
  }

  /** Stays in sync with the member at `address`, and reconnects with back-off, until closed. */
  connect(address: string, options?: ConnectOptions): Connection {
    const target = parseAddress(address);
    const { signal, onEvent, onDemand } = parseOptions(options, 'connect', [
      'signal',
      'onEvent',
      'onDemand',
    ]);
    const isOnDemand = parseFlag(onDemand, 'onDemand');
    this.#replica.throwIfClosed();
    this.#throwIfNotItself();
    const controller = new AbortController();
    onAbort(
      controller.signal,
      onAbort(signal, () => controller.abort()),
    );
    const report = reporter(onEvent);
    const running = this.#loadNetwork().then((network) =>
      network.connect(
        target,
        (event) => {
          connection.connected = event.type === 'connected';
          report(event);
        },
        controller.signal,
        isOnDemand,
      ),
    );
    const connection = {
      address: target,
      connected: false,
      close: (): Promise<void> => {
        controller.abort();
        return running;
      },
    };
    return connection;
  }

  /** Ends connections and watches, finishes the writes under way, and releases the directory. */
  close(): Promise<void> {
    const { keeper } = Enforcer.of(this.#replica);
    const close = (): Promise<unknown> => {
      keeper.save();
      return Promise.all([
        this.#replica.close(),
        this.#network?.then((network) => network.close()),
      ]);
    };
    this.#closing ??= this.whenWritten(() => keeper.finish()?.then(close) ?? close()).then(() =>
      this.#place?.release(),
    );
    return this.#closing;
  }

  /** A copy or a twin may not even show its key. One that was removed may: it can be the only one to know. */
  #throwIfNotItself(): void {
    if (this.#replica.halt?.code !== 'REMOVED') this.#replica.throwIfHalted();
  }

  #loadNetwork(): Promise<Network> {
    this.#replica.throwIfClosed();
    this.#network ??= import('./network.ts').then(
      ({ Network }) => new Network({ replica: this.#replica, seed: this.#seed }),
    );
    return this.#network;
  }
}

/** Calls the application from outside the sync code, so that what it throws stays its own. */
function reporter(onEvent: Report | undefined): Report {
  return (event) => onEvent && queueMicrotask(() => onEvent(event));
}
