// People who edit shared files, on members of which some keep only a cache.
import { concatBytes, decodeUtf8, encodeUtf8 } from '../../base/bytes.ts';
import { RejectedError, UnreachableError } from '../../base/errors.ts';
import { fileService } from '../../files/attach.ts';
import { cutContent } from '../../files/chunks/cutting.ts';
import type { Engine } from '../../files/engine.ts';
import { FileError } from '../../files/errors.ts';
import { Files } from '../../files/files.ts';
import { FileAudit } from '../checks/files.ts';
import { demand } from '../checks/history.ts';
import { FileStores } from '../world/file-stores.ts';
import type { Machine, Node } from '../world/machine.ts';
import { onMember } from './clients.ts';
import type { Action, Simulation, Workload } from './simulation.ts';

/** `d` is also wanted as a directory. */
const paths = ['a', 'b', 'd', 'd/x'];
const maxLaps = 10;
/** A cache of this size holds all that a run writes. */
const ampleBytes = 1 << 30;

export class FilesWorkload implements Workload {
  readonly actions: readonly Action[] = [
    this.#action(10, (files, engine, node) => this.#write(files, engine, node)),
    this.#action(2, async (files, engine) => {
      const { path, ifVersion } = await this.#look(engine);
      await files.remove(path, { ifVersion });
    }),
    this.#action(2, async (files, engine) => {
      const { path, ifVersion } = await this.#look(engine, { keeps: true });
      await files.move(path, `moved-${this.#count++}`, { ifVersion });
    }),
    this.#action(3, (files, engine) => this.#readAll(files, engine, { mayLack: true })),
    this.#action(1.5, (files) =>
      files.storage.setLimit(this.#simulation.random.pick([0, 0, 300, null])),
    ),
    { weight: 2, perform: () => this.#shrinkAllCaches() },
    this.#action(1.5, (files) => files.storage.collect()),
    this.#action(0.7, (files) =>
      files.lock(this.#simulation.random.pick(paths), { ttlMs: this.#simulation.maxLeaseMs }),
    ),
  ];
  readonly #simulation: Simulation;
  readonly #audit = new FileAudit();
  readonly #stores = new FileStores();
  #count = 0;

  constructor(simulation: Simulation) {
    this.#simulation = simulation;
  }

  async prepare({ db }: Node): Promise<void> {
    const { world, random } = this.#simulation;
    for (const machine of world.machines) this.onStart(machine, machine.running);
    const coding = random.chance(0.4) ? { needed: 2, count: 3 } : undefined;
    await new Files(await fileService(db).start()).configure({
      keepVersions: random.pick([0, 100]),
      coding,
    });
    // One full member would take over every file, and no cache would ever hold the last copy.
    if (random.chance(0.5))
      for (const { running } of world.machines) {
        if (running.db.isWitness) continue;
        await new Files(await fileService(running.db).start()).storage.setLimit(ampleBytes);
      }
  }

  onStart(machine: Machine, node: Node): void {
    this.#stores.attach(machine, node, this.#simulation.random, (engine) =>
      this.#monitor(node.name, engine),
    );
  }

  /**
   * Syncs every pair until each offered version that can get its name has it. All members must then
   * show the same files, with the bytes that were written.
   */
  async finish(members: readonly Node[]): Promise<void> {
    const { world, lost } = this.#simulation;
    const fullMembers = members.filter(({ db }) => !db.isWitness);
    const engines = await Promise.all(fullMembers.map(({ db }) => fileService(db).start()));
    for (const engine of engines) await new Files(engine).storage.setLimit(null);
    const isStranded = (member: string): boolean => !fullMembers.some(({ db }) => db.id === member);
    const copies = engines[0] ? (await engines[0].replication()).copies : 0;
    const isDone = ({ parts: { metadata } }: Engine): boolean =>
      metadata.tentative.size === 0 &&
      [...metadata.offers.values()].every(
        (offers) =>
          fullMembers.length < copies || [...offers.values()].every(({ by }) => isStranded(by)),
      );
    for (let lap = 0; lap < 2 || !engines.every(isDone); lap++) {
      demand(lap < maxLaps, () => 'all members met, and left versions of files without a place');
      for (const [index, node] of members.entries())
        for (const other of members.slice(index + 1))
          await world
            .exchange(node, other)
            .catch((error: unknown) =>
              this.#simulation.throwUnlessExpected(error, node.name, other.name),
            );
      if (lap > 2) await world.scheduler.sleep(61_000);
    }
    const shown = engines.map(({ parts }) =>
      JSON.stringify([...parts.metadata.names].sort(([a], [b]) => (a < b ? -1 : 1))),
    );
    demand(new Set(shown).size <= 1, () => 'members that have met show different files');
    const contents = new Set<string | undefined>();
    for (const engine of engines) {
      const { names, offers } = engine.parts.metadata;
      for (const version of [...engine.tree.beneath('')].map(([, one]) => one))
        contents.add(version.content);
      for (const offered of offers.values())
        for (const { content } of offered.values()) contents.add(content);
      if ([...names.values()].some(({ conflictOf }) => conflictOf !== undefined))
        this.#simulation.mark('conflict copy made');
      await this.#readAll(new Files(engine), engine, { mayLack: lost.size > 0 });
    }
    this.#audit.checkNothingLost(contents, new Set([...lost].map(({ name }) => name)));
  }

  #action(
    weight: number,
    use: (files: Files, engine: Engine, node: Node) => Promise<unknown>,
  ): Action {
    return onMember(weight, async (simulation, node) => {
      const engine = await fileService(node.db).start();
      await use(new Files(engine), engine, node).catch((error: unknown) => {
        if (error instanceof FileError && error.problem === 'locked')
          simulation.mark('file locked against a writer');
        if (!(error instanceof FileError || error instanceof RejectedError)) throw error;
      });
    });
  }

  /** Every member runs out of room at the same moment, so that each counts on another to keep a file. */
  async #shrinkAllCaches(): Promise<void> {
    const simulation = this.#simulation;
    const setLimits = (bytes: number): void => {
      const { perform } = this.#action(1, (files) => files.storage.setLimit(bytes));
      for (const machine of simulation.survivors)
        simulation.spawn(() => perform(simulation, machine));
    };
    simulation.note('all caches run out of room');
    setLimits(0);
    await simulation.world.scheduler.sleep(
      simulation.random.exponential(simulation.clientTimeoutMs),
    );
    if (!simulation.isHealing) setLimits(ampleBytes);
  }

  #monitor(name: string, { parts: { contentStore, metadata, cachePolicy } }: Engine): void {
    const simulation = this.#simulation;
    const audit = this.#audit;
    const { weights, witness } = simulation.plan;
    const note = (content: string): void =>
      audit.sawHolding(name, content, contentStore.isWhole(content));
    for (const content of contentStore.contents.keys()) note(content);
    contentStore.listeners.add((content) =>
      simulation.spawn(() => {
        note(content);
        if (cachePolicy.isCache && !contentStore.isWhole(content)) simulation.mark('file evicted');
        audit.checkLastCopies();
      }),
    );
    metadata.listeners.add({
      onContent(content) {
        const coding = metadata.codings.get(content);
        if (coding) audit.sawCoding(content, coding);
        if (coding) simulation.mark('file coded in fragments');
        if (metadata.claims.has(content)) return;
        simulation.spawn(async () => {
          // A change of the view reaches the metadata one row at a time.
          await metadata.refresh();
          const isKept = metadata.claims.has(content) || metadata.codings.has(content);
          if (metadata.uses.has(content)) audit.checkClaimed(name, content, isKept);
        });
      },
      onPath: (path) =>
        simulation.spawn(() => {
          const content = metadata.names.get(path)?.content;
          if (content !== undefined)
            audit.sawPlaced(content, Math.min(2, weights.length - Number(witness !== undefined)));
        }),
    });
  }

  /**
   * Picks a path and reads its version. Unless the caller `keeps` the content, it is about to
   * replace it knowingly, so the checks no longer demand that it survives.
   */
  async #look(
    engine: Engine,
    { keeps = false }: { keeps?: boolean } = {},
  ): Promise<{ path: string; ifVersion: string | null }> {
    const path = this.#simulation.random.pick(paths);
    await engine.parts.metadata.refresh();
    const version = engine.tree.at(path);
    if (!keeps) this.#audit.sawReplaced(version?.content);
    return { path, ifVersion: version?.id ?? null };
  }

  async #write(files: Files, engine: Engine, { name }: Node): Promise<void> {
    const { random } = this.#simulation;
    const token = `f${this.#count++};`;
    const bytes = encodeUtf8(token.repeat(random.chance(0.15) ? 25_000 : 20));
    const { path, ifVersion } = await this.#look(engine);
    this.#simulation.note(`${name} writes the file ${token} to ${path}`);
    await files.write(path, bytes, { ifVersion });
    this.#audit.sawWritten((await cutContent([bytes], async () => {})) as string, token, name);
  }

  async #readAll(files: Files, engine: Engine, { mayLack }: { mayLack: boolean }): Promise<void> {
    for (const [path, { id, content }] of [...engine.tree.beneath('')]) {
      if (content === undefined) continue;
      const wasHere = engine.parts.contentStore.isWhole(content);
      const pieces: Uint8Array[] = [];
      try {
        for await (const piece of files.read(path, { version: id })) pieces.push(piece);
      } catch (error) {
        if (error instanceof UnreachableError && mayLack) continue;
        throw error;
      }
      const [text, token] = [decodeUtf8(concatBytes(pieces)), this.#audit.tokenOf(content)];
      demand(
        token === undefined || (text !== '' && text.replaceAll(token, '') === ''),
        () => `${path} does not hold what was written`,
      );
      if (!wasHere) this.#simulation.mark('file fetched on demand');
    }
  }
}
