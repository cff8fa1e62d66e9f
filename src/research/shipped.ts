// Quorate's side of an experiment: real replicas and sessions, with instant disks and links.
import { RejectedError } from '../base/errors.ts';
import type { Cut } from '../consensus/cut.ts';
import type { Rule } from '../consensus/records.ts';
import type { Receipt } from '../database/types.ts';
import type { Machine, Node } from '../sim/world/machine.ts';
import { World } from '../sim/world/world.ts';
import type {
  HandOverEvent,
  OnOutcome,
  OnProgress,
  Protocol,
  Schedule,
  WriteEvent,
} from './model.ts';
import { WritePacer } from './write-pacer.ts';

/** `onVote` sees the cut of each vote, as it is cast. */
export function shipped(rule: Rule, onVote?: (cut: Cut) => void): Protocol {
  return async (schedule, onOutcome, onProgress) => {
    const members = schedule.weights.map((weight, device) => ({ name: `d${device}`, weight }));
    const world = await World.found({ seed: 1, rule, members });
    if (onVote) for (const machine of world.machines) watchVotes(machine.running, onVote);
    await world.run(play(world, schedule, onOutcome, onProgress));
  };
}

function watchVotes({ replica }: Node, onVote: (cut: Cut) => void): void {
  replica.observe({
    onBlocks(blocks) {
      for (const block of blocks.filter(({ feed }) => feed === replica.self)) {
        for (const record of block.decodeRecords()) if (record.kind === 'vote') onVote(record.cut);
      }
    },
  });
}

async function play(
  world: World,
  { events, weights, isOneAtATime }: Schedule,
  onOutcome: OnOutcome,
  onProgress?: OnProgress,
): Promise<void> {
  const nodeOf = (device: number): Node => (world.machines[device] as Machine).running;
  const pace = new WritePacer(isOneAtATime);
  let time = 0;
  let outcomesToCome = weights.length * events.filter(({ kind }) => kind === 'write').length;
  for (const [device, machine] of world.machines.entries()) {
    machine.running.replica.observe({
      onDecided(decided) {
        for (const { id, outcome } of decided) {
          outcomesToCome--;
          pace.end(Number(id));
          onOutcome({ write: Number(id), device, time, committed: outcome.status === 'committed' });
        }
      },
    });
  }
  for (const [played, event] of events.entries()) {
    if (outcomesToCome === 0) return;
    onProgress?.(played);
    time = event.time;
    if (event.kind === 'pull') await world.pull(nodeOf(event.to), nodeOf(event.from));
    else if (event.kind === 'sync') await sync(world, nodeOf(event.a), nodeOf(event.b));
    else if (event.kind === 'hand over') await handOver(nodeOf(event.from), event);
    else if (pace.admit(event.write)) {
      await write(nodeOf(event.device), event).catch((error: unknown) => {
        if (!(error instanceof RejectedError)) throw error;
        outcomesToCome -= weights.length;
        pace.end(event.write);
        onOutcome({ write: event.write, device: event.device, time, committed: false });
      });
    }
  }
}

/** Most contacts in a real trace repeat the one before. A session would only swap hellos. */
async function sync(world: World, a: Node, b: Node): Promise<void> {
  const holdsAllOf = (one: Node, other: Node): boolean =>
    [...other.replica.log.heads.values()].every((head) => one.replica.log.holds(head));
  if (!holdsAllOf(a, b) || !holdsAllOf(b, a)) return world.exchange(a, b);
  await Promise.all([a.replica.visit(b.replica.self), b.replica.visit(a.replica.self)]);
  if (!holdsAllOf(a, b) || !holdsAllOf(b, a)) await world.exchange(a, b);
}

function handOver({ db }: Node, { seat, from, to }: HandOverEvent): Promise<void> {
  if (seat === from) return db.members.lend(`d${to}`);
  if (seat === to) return db.members.return(`d${to}`);
  throw new Error('Quorate cannot pass on a borrowed seat.');
}

function write({ db }: Node, { write, reads = [], writes }: WriteEvent): Promise<Receipt> {
  const id = String(write);
  if (writes === undefined) return db.put(`write/${write}`, write, { id });
  return db.transact(
    async (tx) => {
      for (const item of reads) await tx.get(`item/${item}`);
      for (const item of writes) tx.put(`item/${item}`, write);
    },
    { id },
  );
}
