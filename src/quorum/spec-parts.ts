import { InvalidInputError, LimitError } from '../base/errors.ts';
import { grouped, quoted } from '../base/words.ts';
import { allOf, anyOf, type Gate } from './gates.ts';

export const maxPlannedMembers = 100_000;
export const maxLevels = 20;

/** The parts of a spec, handed out as a kind asks for them. */
export class Parts {
  readonly members: string[] = [];
  readonly #places = new Map<string, number>();
  readonly #rest: string[];
  readonly #example: string;

  constructor(parts: string[], example: string) {
    this.#rest = parts;
    this.#example = example;
  }

  fail(problem: string): never {
    throw new InvalidInputError(
      `The rule ${problem}. One of this kind looks like ${this.#example}.`,
    );
  }

  next(what: string): string {
    return this.#rest.shift() || this.fail(`lacks its ${what}`);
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
    const index = this.#rest.findLastIndex((part) => part.startsWith(`${name}=`));
    if (index < 0) return undefined;
    const values = this.numbers(
      (this.#rest.splice(index, 1)[0] as string).slice(name.length + 1),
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

  /** A count stands for that many, named by number. */
  names(text: string = this.next('members')): string[] {
    if (!/^\d+$/.test(text)) return text.split(',');
    const [count = 0] = this.numbers(text, ',');
    checkSize(count);
    return Array.from({ length: count }, (_, index) => String(this.members.length + index + 1));
  }

  list(text?: string): number[] {
    return this.names(text).map((name) => this.place(name));
  }

  /** The members that fill a shape, if they are given. With `mayHaveHoles`, a dash or a missing end is one. */
  fill(size: number, mayHaveHoles = false): string[] {
    checkSize(size);
    const names = this.names(this.#rest.shift() ?? String(size));
    if (names.length === size || (mayHaveHoles && names.length < size)) return names;
    return this.fail(`has ${grouped(size)} places, and ${grouped(names.length)} members`);
  }

  filled(size: number): number[] {
    return this.fill(size).map((name) => this.place(name));
  }

  /** NAME=VALUE for each member, or values alone. */
  valued(): string[] {
    return this.next('members')
      .split(',')
      .map((item, index) => {
        const at = item.lastIndexOf('=');
        this.place(at < 0 ? String(index + 1) : item.slice(0, at));
        return item.slice(at + 1);
      });
  }

  sets(text: string): Gate {
    return anyOf(
      text
        .split('/')
        .map((set) => allOf([...new Set(set.split(',').map((name) => this.place(name, true)))])),
    );
  }

  get hasMore(): boolean {
    return this.#rest.length > 0;
  }
}

function checkSize(count: number): void {
  if (count > maxPlannedMembers)
    throw new LimitError(`A rule has at most ${grouped(maxPlannedMembers)} members.`);
}
