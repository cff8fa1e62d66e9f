import { InvalidInputError } from '../base/errors.ts';
import type { Row } from '../base/range.ts';
import { quoted } from '../base/words.ts';
import { serviceKey } from '../replica/layout.ts';
import type { Verification } from '../replica/recovery/verify.ts';
import type {
  Demand,
  ParcelHandler,
  SessionHandler,
  SessionPort,
  SyncServices,
} from '../sync/service-port.ts';
import type { Caller, Calls } from './calls.ts';
import type { Health, Service } from './service.ts';

/** The services of one replica, in the order of their opening. Each method asks them all. */
export class Services implements SyncServices {
  readonly #all: Service[] = [];
  /** Those that still take part in sync. */
  readonly #open = new Set<Service>();
  readonly #sessions = new Map<SessionPort, Map<Service, SessionHandler>>();

  get all(): readonly Service[] {
    return this.#all;
  }

  get parcelHandlers(): ReadonlyMap<string, ParcelHandler> {
    return new Map(
      [...this.#open].flatMap(({ name, bundle }) =>
        typeof bundle === 'string' ? [] : [[name, bundle]],
      ),
    );
  }

  get demands(): Demand[] {
    return [...this.#open].flatMap(({ demand }) => demand ?? []);
  }

  add(service: Service): void {
    if (this.#all.some(({ name }) => name === service.name))
      throw new InvalidInputError(
        `This replica already has an extension named ${quoted(service.name)}.`,
      );
    this.#all.push(service);
    this.#open.add(service);
    for (const [port, handlers] of this.#sessions) attachOne(service, port, handlers);
  }

  close(service: Service): Promise<unknown> | undefined {
    this.#open.delete(service);
    for (const handlers of this.#sessions.values()) {
      handlers.get(service)?.end();
      handlers.delete(service);
    }
    return service.close?.();
  }

  /** Puts each service's wrapper around `calls`, the last opened outermost. It stops short of `below`. */
  wrap(calls: Calls, caller: Caller, below?: string): Calls {
    let wrapped = calls;
    for (const service of this.#all) {
      if (service.name === below) break;
      if (service.wrap) wrapped = { ...wrapped, ...service.wrap(wrapped, caller) };
    }
    return wrapped;
  }

  attach(port: SessionPort): SessionHandler {
    const handlers = new Map<Service, SessionHandler>();
    const session: SessionHandler = {
      get count() {
        return [...handlers.values()].reduce((sum, { count }) => sum + count, 0);
      },
      async receive(frame) {
        await allOf([...handlers.values()].map((handler) => handler.receive(frame)));
      },
      settle: () => allOf([...handlers.values()].map((handler) => handler.settle?.())),
      end: () => {
        this.#sessions.delete(port);
        for (const handler of handlers.values()) handler.end();
        handlers.clear();
      },
    };
    this.#sessions.set(port, handlers);
    try {
      for (const service of [...this.#open]) attachOne(service, port, handlers);
    } catch (error) {
      session.end();
      throw error;
    }
    return session;
  }

  async *backup(signal: AbortSignal | undefined): AsyncGenerator<Row[], void> {
    for (const service of this.#all) {
      if (typeof service.backup === 'string') continue;
      for await (const page of service.backup(signal))
        yield page.map(([key, value]) => [serviceKey(service.name, key), value]);
    }
  }

  async verify(own: Verification, signal: AbortSignal | undefined): Promise<Verification> {
    let found = own;
    for (const service of this.#all)
      if (typeof service.verify !== 'string') found = await service.verify(found, signal);
    return { ...found, ok: found.problems.length === 0 };
  }

  async status<Status extends Health>(own: Status): Promise<Status> {
    let status = own;
    for (const service of this.#all)
      if (typeof service.status !== 'string') status = await service.status(status);
    return status;
  }

  /** Undefined if no service has anything to check. */
  checkRemoval(member: string): Promise<unknown> | undefined {
    return allOf(
      this.#all.map((service) =>
        typeof service.checkRemoval === 'string' ? undefined : service.checkRemoval(member),
      ),
    );
  }

  /** Undefined if no service has anything to gather. */
  gatherRejections(): Promise<unknown> | undefined {
    return allOf(this.#all.map((service) => service.gatherRejections?.()));
  }

  async checkAbsence(members: readonly string[]): Promise<void> {
    for (const service of this.#all) await service.checkAbsence?.(members);
  }

  async compact(): Promise<void> {
    for (const service of this.#all) await service.compact?.();
  }
}

function attachOne(
  service: Service,
  port: SessionPort,
  handlers: Map<Service, SessionHandler>,
): void {
  const handler = service.attach?.(port);
  if (handler) handlers.set(service, handler);
}

/** Undefined if there is nothing to wait for, so that the caller can go on in the same turn. */
function allOf(results: readonly unknown[]): Promise<unknown> | undefined {
  return results.some((result) => result !== undefined) ? Promise.all(results) : undefined;
}
