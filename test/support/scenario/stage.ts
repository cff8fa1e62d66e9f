// The commands of a scenario. test/consensus/scenarios/README.md lists them.
import { RejectedError } from '../../../src/base/errors.ts';
import type { Rule } from '../../../src/consensus/records.ts';
import type { Machine } from '../../../src/sim/world/machine.ts';
import { World } from '../../../src/sim/world/world.ts';
import { CutNames } from './cut-names.ts';
import { Narrator, type Telling } from './narrator.ts';

/** Long enough for every wait in the policy to run out. */
const quietMs = 1_000;

/** `a` has weight 1, and `a:2` has 2. */
function parseMember(word: string) {
  const [name = '', weight = '1'] = word.split(':');
  return { name, weight: Number(weight) };
}

export class Stage {
  readonly #world: World;
  readonly #telling: Telling;
  readonly #cast = new Map<string, { machine: Machine; narrator: Narrator }>();

  private constructor(world: World, setUpSlots: number) {
    this.#world = world;
    this.#telling = { lines: [], cuts: new CutNames(), setUpSlots };
    for (const machine of world.machines) this.#enter(machine);
  }

  /** Takes the words after `space`. */
  static async found(words: string[]) {
    const rule: Rule = words.at(-1) === 'plurality' ? 'plurality' : 'resilient';
    const members = words.filter((word) => word !== rule).map(parseMember);
    const world = await World.found({ seed: 'scenario', rule, members });
    const { slot } = await world.run((world.machines[0] as Machine).running.db.status());
    return new Stage(world, slot);
  }

  /** Returns the command's output. */
  async perform(verb: string, words: string[]) {
    const command = this.#commands[verb];
    if (command?.length !== words.length)
      throw new Error(`There is no command "${verb}" that takes ${words.length} words.`);
    await this.#world.run(command(...words));
    await this.#world.run(this.#world.scheduler.sleep(quietMs));
    return this.#telling.lines.splice(0);
  }

  readonly #commands: Record<string, (...words: string[]) => Promise<unknown>> = {
    write: (who, name) => this.#node(who).db.put(name, `from ${who}`, { id: name }),
    claim: (who, name, key) =>
      this.#node(who)
        .db.put(key, name, { id: name, ifAbsent: true })
        .catch((error) => {
          if (!(error instanceof RejectedError)) throw error;
          this.#print(`${who} refuses ${name} at once: ${error.reason}`);
        }),
    sync: (caller, called) => this.#world.exchange(this.#node(caller), this.#node(called)),
    pull: (to, from) => this.#world.pull(this.#node(to), this.#node(from)),
    get: async (who, key) => {
      const { db } = this.#node(who);
      const [tentative, committed] = [await db.get(key), await db.committed.get(key)];
      this.#print(`tentative: ${tentative ?? 'absent'}; committed: ${committed ?? 'absent'}`);
    },
    status: async (who) => {
      const { slot, members, oldestPending, waitingFor } = await this.#node(who).db.status();
      const list = (items: string[]) => items.join(' ') || 'none';
      const voters = members.filter(({ weight }) => weight > 0).map(({ name }) => name);
      this.#print(`slots decided: ${slot - this.#telling.setUpSlots}; voters: ${list(voters)}`);
      if (oldestPending.length === 0) return;
      const tentative = oldestPending.map(({ id }) => this.#telling.cuts.nameOf(id));
      this.#print(`tentative: ${list(tentative)}; waiting for: ${list(waitingFor)}`);
    },
    crash: async (who) => this.#member(who).machine.crash(),
    restart: async (who) => {
      const { machine, narrator } = this.#member(who);
      await machine.start(this.#world.space);
      narrator.listen();
    },
    lose: async (who) => {
      this.#member(who).machine.crash();
      this.#cast.delete(who);
    },
    join: async (who, inviter) => {
      const { name, weight } = parseMember(who);
      const machine = this.#world.addMachine(name);
      await machine.start(this.#world.space);
      this.#enter(machine);
      const { replica } = this.#node(inviter);
      const secret = await replica.issueInvitation({ weight }, 60_000);
      await replica.redeemInvitation({ secret, name, publicKey: machine.signer.publicKey });
      await this.#world.exchange(machine.running, this.#node(inviter));
    },
  };

  #enter(machine: Machine) {
    const narrator = new Narrator(machine, this.#telling);
    narrator.listen();
    this.#cast.set(machine.name, { machine, narrator });
  }

  #member(name: string) {
    const member = this.#cast.get(name);
    if (member === undefined) throw new Error(`There is no replica "${name}", or it is lost.`);
    return member;
  }

  #node(name: string) {
    return this.#member(name).machine.running;
  }

  #print(line: string) {
    this.#telling.lines.push(line);
  }
}
