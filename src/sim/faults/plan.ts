import type { Rule } from '../../consensus/records.ts';
import { type MessageFault, messageFaults } from '../world/network.ts';
import { Random } from '../world/random.ts';
import { drawRule } from './quorum-rules.ts';

const coordinationWorkloads = ['bounds', 'sessions', 'escrow', 'leases', 'procedures'] as const;
/** What faulty software gets wrong: a user's value, a row of a feature, only an outcome, or whether a write commits. */
const alterations = ['value', 'row', 'outcome', 'rejection'] as const;
export type Alteration = (typeof alterations)[number];

export type WorkloadName = (typeof coordinationWorkloads)[number] | 'mail' | 'files' | 'upgrade';

/**
 * The shape of one run. Each seed draws its own, since many skewed mixes of faults find more bugs
 * than one average mix (swarm testing).
 */
export interface Plan {
  /**
   * `steady` and `rotting` runs keep their members, and may lose some. `administered` ones change them
   * at will. In a `forking` run a machine is rolled back, so that safety itself may break.
   */
  readonly kind: 'steady' | 'administered' | 'rotting' | 'forking';
  /** In a `forking` run: the machine is not rolled back, but gets software that gives some writes another meaning. */
  readonly alteration: Alteration | undefined;
  /** Keeps so little of the log that members often catch up by snapshot. */
  readonly compacts: boolean;
  /** Stops keeping up the tentative view as soon as it may, so that readers must replay it. */
  readonly isLazy: boolean;
  /** Keeps no tentative value that a later write has replaced, and works each out again when it is needed. */
  readonly evicts: boolean;
  /** Slows its writers at a backlog of a few writes. */
  readonly isCongested: boolean;
  readonly rule: Rule;
  readonly weights: readonly number[];
  /** The quorum rule to start with, if it is not a majority of the weights. */
  readonly quorum: string | undefined;
  /** The last member is a witness. One that is `hasty` keeps only what a quorum may need. */
  readonly witness: 'patient' | 'hasty' | undefined;
  readonly steps: number;
  readonly meanGapMs: number;
  readonly diskLatencyMs: number;
  readonly networkLatencyMs: number;
  readonly messageFaultRates: Partial<Record<MessageFault, number>>;
  /** Also writes enough to fill a connection's window, and to spread a slot over several flushes. */
  readonly isBulky: boolean;
  readonly isEncrypted: boolean;
  readonly uses: readonly WorkloadName[];
}

export function planOf(seed: number): Plan {
  const random = new Random(`plan ${seed}`);
  const size = random.pick([2, 3, 3, 3, 4, 4, 5, 5]);
  const isEven = random.chance(0.5);
  const { kind } = random.pickWeighted([
    { kind: 'steady', weight: 9 },
    { kind: 'administered', weight: 8 },
    { kind: 'rotting', weight: 1.5 },
    { kind: 'forking', weight: 1.5 },
  ] as const);
  const isBulky = kind === 'steady' && random.chance(0.04);
  const active = isBulky ? [] : messageFaults.filter(() => random.chance(0.35));
  const rule = kind === 'rotting' || random.chance(0.8) ? 'resilient' : 'plurality';
  const names = Array.from({ length: size }, (_, index) => `m${index}`);
  const hasWitness = kind !== 'forking' && size > 2 && random.chance(0.25);
  return {
    kind,
    alteration: kind === 'forking' && random.chance(0.4) ? random.pick(alterations) : undefined,
    compacts: !isBulky && random.chance(0.5),
    rule,
    quorum:
      rule === 'resilient' && kind !== 'forking' && random.chance(0.4)
        ? drawRule(random, names)
        : undefined,
    witness: hasWitness
      ? kind === 'steady' && random.chance(0.4)
        ? 'hasty'
        : 'patient'
      : undefined,
    weights: Array.from({ length: size }, (_, index) =>
      isEven ? 1 : random.integer(index === 0 ? 1 : 0, 3),
    ),
    steps: random.integer(40, 120),
    meanGapMs: random.pick([2, 10, 40, 300]),
    diskLatencyMs: random.pick([0.5, 2, 20]),
    networkLatencyMs: random.pick([0.2, 3, 30]),
    messageFaultRates: Object.fromEntries(
      active.map((messageFault) => [messageFault, random.pick([0.005, 0.02, 0.08])]),
    ),
    isBulky,
    isLazy: random.chance(0.5),
    evicts: random.chance(0.5),
    isCongested: random.chance(0.25),
    uses: [
      ...(kind === 'forking' || isBulky || random.chance(0.4)
        ? []
        : coordinationWorkloads.filter((name) => random.chance(name === 'bounds' ? 0.6 : 0.35))),
      ...(!isBulky && random.chance(0.3) ? (['mail'] as const) : []),
      ...(kind === 'steady' && !isBulky && random.chance(0.25) ? (['files'] as const) : []),
      ...((kind === 'steady' || kind === 'administered') && !isBulky && random.chance(0.35)
        ? (['upgrade'] as const)
        : []),
    ],
    isEncrypted: kind === 'steady' && random.chance(0.15),
  };
}
