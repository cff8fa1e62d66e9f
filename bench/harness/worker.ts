// A process that does as its parent says. Its commands are typed on both sides.
import { fileURLToPath } from 'node:url';
import { type Child, startChild } from './children.ts';

export type Commands = Record<string, (...args: never[]) => unknown>;

/** The commands as the parent calls them. Arguments and results travel as JSON. */
export type Remote<C extends Commands> = {
  readonly [Name in keyof C]: (
    ...args: Parameters<C[Name]>
  ) => Promise<Awaited<ReturnType<C[Name]>>>;
};

export interface Worker<C extends Commands> extends Child {
  readonly call: Remote<C>;
  stop(): Promise<void>;
}

interface Request {
  id: number;
  name: string;
  args: never[];
}

interface Reply {
  id: number;
  result?: unknown;
  error?: string;
}

const patienceMs = 900_000;

export function startWorker<C extends Commands>(
  script: URL,
  args: string[] = [],
  nodeFlags: string[] = [],
): Worker<C> {
  const child = startChild(process.execPath, [...nodeFlags, fileURLToPath(script), ...args], {
    stdio: ['ignore', 'inherit', 'inherit', 'ipc'],
  });
  const waiting = new Map<number, (reply: Reply) => void>();
  let nextId = 0;
  child.process.on('message', (reply: Reply) => waiting.get(reply.id)?.(reply));
  void child.ended.then(() => {
    for (const [id, settle] of waiting) settle({ id, error: 'Its process ended.' });
  });

  const send = (name: string, given: unknown[]): Promise<unknown> =>
    new Promise((resolve, reject) => {
      const id = nextId++;
      const timer = setTimeout(() => settle({ id, error: 'It took too long.' }), patienceMs);
      const settle = ({ result, error }: Reply): void => {
        clearTimeout(timer);
        waiting.delete(id);
        if (error === undefined) resolve(result);
        else reject(new Error(`The command "${name}" failed. ${error}`));
      };
      waiting.set(id, settle);
      child.process.send({ id, name, args: given }, (error) => {
        if (error) settle({ id, error: error.message });
      });
    });

  return {
    ...child,
    call: new Proxy({} as Remote<C>, {
      get:
        (_, name: string) =>
        (...given: unknown[]) =>
          send(name, given),
    }),
    async stop(): Promise<void> {
      child.process.disconnect();
      await child.ended;
    },
  };
}

/** The worker's side. */
export function obey(commands: Commands): void {
  process.on('disconnect', () => process.exit());
  process.on('message', async ({ id, name, args }: Request) => {
    const reply: Reply = { id };
    try {
      const command = commands[name];
      if (command === undefined) throw new Error('There is no such command.');
      reply.result = await command(...args);
    } catch (error) {
      reply.error = (error instanceof Error && error.stack) || String(error);
    }
    process.send?.(reply);
  });
}
