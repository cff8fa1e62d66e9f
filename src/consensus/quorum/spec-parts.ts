import { InvalidInputError, LimitError } from '../../base/errors.ts';
import { counted, grouped, quoted, shortList } from '../../base/words.ts';
import { allOf, anyOf, type Gate } from './gates.ts';

export const maxPlannedMembers = 100_000;
export const maxLevels = 20;

/** A voter of a live space. */
export interface Candidate {
  readonly name: string;
  readonly weight: number;
}

/** The rule names no members, and there is no space to supply them. */
export class NoMembersError extends InvalidInputError {}

interface Part {
  readonly text: string;
  /** The groups of members that it stands for. */
  readonly named: string[];
}

const isCount = (text: string): boolean => /^\s*\d+\s*$/.test(text);

/** The parts of a spec, handed out as a kind asks for them. */
export class SpecParts {
  readonly members: string[] = [];
  /** False if the members were left out, and so are the voters as they stand. */
  namesMembers = true;
  readonly #places = new Map<string, number>();
  readonly #all: Part[];
  readonly #rest: Part[];
  readonly #example: string;
  readonly #voters: readonly Candidate[] | undefined;
  #current: Part | undefined;
  #dealt = 0;

  /** With `voters`, a count takes that many of them, in order. Without, it makes up names. */
  constructor(parts: readonly string[], example: string, voters?: readonly Candidate[]) {
    this.#all = parts.map((text) => ({ text: text.trim(), named: [] }));
    this.#rest = [...this.#all];
    this.#example = example;
    this.#voters = voters;
  }

  /** The parts again, with every member named. */
  get written(): string[] {
    return this.#all.map(({ text, named }) => named.join('/') || text.replace(/\p{Cc}/gu, ''));
  }

  get hasMore(): boolean {
    return this.#rest.length > 0;
  }

  get hasShapeNext(): boolean {
    return /^\d+\s*[x×][\d\sx×]*$/.test(this.#rest[0]?.text ?? '');
  }

  fail(problem: string): never {
    throw new InvalidInputError(
      `The rule ${problem}. One of this kind looks like ${this.#example}.`,
    );
  }

  next(what: string): string {
    this.#current = this.#rest.shift();
    return this.#current?.text || this.fail(`lacks its ${what}`);
  }

  finish(): void {
    if (this.hasMore) this.fail(`has ${quoted((this.#rest[0] as Part).text)} left over`);
    if (this.#dealt > 0 && this.#dealt !== this.#voters?.length) this.#failToDeal();
  }

  numbers(text: string, separator: string, least = 1): number[] {
    return text.split(separator).map((item) => {
      if (/^\d{1,9}$/.test(item.trim()) && Number(item) >= least) return Number(item);
      return this.fail(`has ${quoted(item)} where a whole number from ${least} belongs`);
    });
  }

  shape(text: string = this.next('shape'), length?: number): number[] {
    const sizes = this.numbers(text.replaceAll('×', 'x'), 'x');
    if (sizes.length === (length ?? Math.min(sizes.length, maxLevels))) return sizes;
    return this.fail(
      `has the shape ${quoted(text)}, where ${length ?? `up to ${maxLevels}`} sizes belong`,
    );
  }

  /** The last part that sets it, so that a member of the same name, which comes first, is left alone. */
  setting(name: string, length: number): number[] | undefined {
    const index = this.#rest.findLastIndex(({ text }) => text.startsWith(`${name}=`));
    if (index < 0) return undefined;
    const values = this.numbers(
      (this.#rest.splice(index, 1)[0] as Part).text.slice(name.length + 1),
      ',',
    );
    return values.length === length ? values : this.fail(`needs ${length} numbers for ${name}`);
  }

  required(name: string, length: number): number[] {
    return this.setting(name, length) ?? this.fail(`lacks ${name}=`);
  }

  place(text: string, mayRepeat = false): number {
    const name = text.trim().normalize('NFC') || this.fail('has a member with no name');
    const known = this.#places.get(name);
    if (known !== undefined) return mayRepeat ? known : this.fail(`names ${quoted(name)} twice`);
    checkSize(this.members.push(name));
    this.#places.set(name, this.members.length - 1);
    return this.members.length - 1;
  }

  names(text: string = this.#nextMembers()): string[] {
    const isName = this.#voters?.some(({ name }) => name === text.trim());
    const names =
      isCount(text) && !isName
        ? this.#deal(this.numbers(text, ',')[0] as number)
        : text.split(',').map((name) => name.trim());
    this.#current?.named.push(names.join());
    return names;
  }

  list(text?: string): number[] {
    return this.names(text).map((name) => this.place(name));
  }

  /** The members that fill a shape, if they are given. With `mayHaveHoles`, a dash or a missing end is one. */
  fill(size: number, mayHaveHoles = false): string[] {
    checkSize(size);
    const names = this.names(
      this.hasMore || this.#voters ? this.#nextMembers() : this.#supply(String(size)),
    );
    if (names.length === size || (mayHaveHoles && names.length < size)) return names;
    return this.fail(`has ${counted(size, 'place')}, and ${counted(names.length, 'member')}`);
  }

  filled(size: number): number[] {
    return this.fill(size).map((name) => this.place(name));
  }

  /** NAME=VALUE for each member, or values alone. If they are left out, the values are the voters' weights. */
  valued(): string[] {
    const text = this.#rest.every((part) => /^[rw]=\d+$/.test(part.text))
      ? this.#supply(
          this.#candidates()
            .map(({ name, weight }) => `${name}=${weight}`)
            .join(),
        )
      : this.next('members');
    const pairs = text.split(',').map((item) => {
      const at = item.lastIndexOf('=');
      const name = at < 0 ? (this.#deal(1)[0] as string) : item.slice(0, at);
      return [this.members[this.place(name)], item.slice(at + 1).trim()] as const;
    });
    this.#current?.named.push(pairs.map((pair) => pair.join('=')).join());
    return pairs.map(([, value]) => value);
  }

  sets(text: string): Gate {
    return anyOf(
      text
        .split('/')
        .map((set) => allOf([...new Set(set.split(',').map((name) => this.place(name, true)))])),
    );
  }

  #nextMembers(): string {
    if (this.hasMore) return this.next('members');
    return this.#supply(
      this.#candidates()
        .map(({ name }) => name)
        .join(),
    );
  }

  #candidates(): readonly Candidate[] {
    if (this.#voters?.length) return this.#voters;
    if (this.#voters)
      throw new InvalidInputError(
        'No member has weight, so name those that are to vote, as in majority:a,b,c.',
      );
    throw new NoMembersError(
      `The rule lacks its members. One of this kind looks like ${this.#example}.`,
    );
  }

  /** Makes up the part that was left out. It goes before the settings. */
  #supply(text: string): string {
    const part = { text, named: [] };
    this.#all.splice(this.#current ? this.#all.indexOf(this.#current) + 1 : 0, 0, part);
    this.#current = part;
    this.namesMembers = false;
    return text;
  }

  #deal(count: number): string[] {
    checkSize(count);
    const [voters, first] = [this.#voters, this.members.length + 1];
    if (!voters) return Array.from({ length: count }, (_, index) => String(first + index));
    this.#dealt += count;
    if (this.#dealt > voters.length) this.#failToDeal();
    return voters.slice(this.#dealt - count, this.#dealt).map(({ name }) => name);
  }

  #failToDeal(): never {
    const names = (this.#voters ?? []).map(({ name }) => name);
    throw new InvalidInputError(
      `The rule counts ${counted(this.#dealt, 'member')}, and the space has ${counted(names.length, 'voter')}: ${shortList(names, 'and')}. Name the members that it is for, as in majority:a,b,c.`,
    );
  }
}

function checkSize(count: number): void {
  if (count > maxPlannedMembers)
    throw new LimitError(`A rule has at most ${grouped(maxPlannedMembers)} members.`);
}
