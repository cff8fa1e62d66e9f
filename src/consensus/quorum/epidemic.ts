// Barreto and Ferreira's model of elections whose votes spread from pair to pair: equal voters, each
// of which backs one of several proposals at random. A split election repeats, or blocks.

export type EpidemicCoterie = 'majority' | 'plurality';

export interface EpidemicSetting {
  readonly voters: number;
  readonly proposals: number;
  /** The chance that a voter has not failed for good. */
  readonly up: number;
  /** The chance that one which has not is out of reach in a round. */
  readonly apart: number;
}

export interface Odds {
  readonly decides: number;
  readonly repeats: number;
}

export const maxEpidemicVoters = 101;
export const maxProposals = 6;

/** The chance of each number of successes. */
function binomial(trials: number, chance: number): number[] {
  let odds = [1];
  for (let trial = 0; trial < trials; trial++) {
    const before = odds;
    odds = [...before, 0].map(
      (stays, count) => stays * (1 - chance) + (before[count - 1] ?? 0) * chance,
    );
  }
  return odds;
}

const factorials = [1];
for (let n = 1; n <= maxEpidemicVoters; n++) factorials.push(n * (factorials[n - 1] as number));
const factorial = (n: number): number => factorials[n] as number;

/** Each way to split the votes, largest first. */
function* splits(votes: number, parts: number, most: number = votes): Generator<number[]> {
  if (parts === 0) return void (yield []);
  for (let first = Math.min(votes, most); first * parts >= votes && first >= 0; first--)
    for (const rest of splits(votes - first, parts - 1, first)) yield [first, ...rest];
}

function chanceOf(split: readonly number[], votes: number): number {
  let ways = factorial(votes) * factorial(split.length);
  for (const [index, count] of split.entries())
    ways /= factorial(count) * (index - split.indexOf(count) + 1);
  return ways / split.length ** votes;
}

/** What one who has this many votes can conclude. */
export function oddsWith(
  votes: number,
  coterie: EpidemicCoterie,
  { voters, proposals }: Pick<EpidemicSetting, 'voters' | 'proposals'>,
): Odds {
  const silent = voters - votes;
  let [decides, repeats] = [0, 0];
  for (const split of splits(votes, proposals)) {
    const [lead = 0, ...rivals] = split;
    const chance = chanceOf(split, votes);
    if (coterie === 'majority') {
      if (2 * lead > voters) decides += chance;
      else if (2 * (lead + silent) <= voters) repeats += chance;
      continue;
    }
    const margin = lead - (rivals[0] ?? 0) - silent;
    const tied = rivals
      .filter((count) => count + silent === lead)
      .reduce((sum, count) => sum + count, 0);
    // A tie goes to the side with the earliest voter.
    if (margin > 0 || silent === 0) decides += chance;
    else if (margin === 0) decides += (chance * lead) / (lead + tied + silent);
  }
  return { decides, repeats };
}

/** The chance of ever deciding, and of having decided after each round from the first. */
export function epidemicFigures(
  coterie: EpidemicCoterie,
  setting: EpidemicSetting,
  rounds: number,
): { availability: number; within: number[] } {
  const { voters, up, apart } = setting;
  const odds = Array.from({ length: voters + 1 }, (_, votes) => oddsWith(votes, coterie, setting));
  const within = new Array<number>(rounds).fill(0);
  let availability = 0;
  for (const [alive, weight] of binomial(voters, up).entries()) {
    const { decides, repeats } = odds[alive] as Odds;
    availability += (weight * decides) / (1 - repeats);
    const byRound = Array.from({ length: rounds + 1 }, (_, round) => {
      const heard = binomial(alive, 1 - apart ** round);
      const mean = (of: keyof Odds): number =>
        heard.reduce((sum, chance, votes) => sum + chance * (odds[votes] as Odds)[of], 0);
      return { decides: mean('decides'), repeats: mean('repeats') };
    });
    const decided = [0];
    for (let round = 1; round <= rounds; round++) {
      let chance = (byRound[round] as Odds).decides;
      for (let split = 1; split < round; split++)
        chance +=
          ((byRound[split] as Odds).repeats - (byRound[split - 1] as Odds).repeats) *
          (decided[round - split] as number);
      decided.push(chance);
      within[round - 1] = (within[round - 1] as number) + weight * chance;
    }
  }
  return { availability, within };
}
