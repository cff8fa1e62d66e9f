// Whether code that was written for some types can use others. Assignability cannot say: it lets an
// option vanish, and it refuses a new error code.
import type { Call, Form, Shape, Types } from './types.ts';

/** Who makes a value of the type. For one that is only exported by name, that is unknown. */
type Maker = 'library' | 'caller' | 'unknown';

const otherThan = { library: 'caller', caller: 'library', unknown: 'unknown' } as const;

/** What `now` has lost or changed of `before`, in words. */
export function breaksIn(before: Types, now: Types): string[] {
  const comparison = new Comparison(before, now);
  const breaks = Object.entries(before.exports).flatMap(([name, form]) => {
    const current = now.exports[name];
    if (current === undefined) return `${name} is gone`;
    return comparison.of(form, current, name.includes(' value ') ? 'library' : 'unknown', name);
  });
  return [...new Set(breaks)];
}

function membersOf(form: Form, types: Types): readonly Form[] {
  if (typeof form === 'string' || 'foreign' in form) return [form];
  return ('anyOf' in form ? form.anyOf : types.shapes[form.shape]?.anyOf) ?? [form];
}

function kindOf(form: Form): string {
  if (typeof form !== 'string') return 'object';
  if (/^["`]/.test(form)) return 'string';
  return /^-?\d/.test(form) ? 'number' : form.replace(/^(true|false)$/, 'boolean');
}

const labelOf = (form: Form): string =>
  typeof form === 'string' ? form : String(Object.values(form)[0]);

class Comparison {
  readonly #before: Types;
  readonly #now: Types;
  readonly #known = new Map<string, string[]>();

  constructor(before: Types, now: Types) {
    this.#before = before;
    this.#now = now;
  }

  of(before: Form, now: Form, maker: Maker, at: string): string[] {
    const compare = (): string[] => this.#ofChoices(before, now, maker, at);
    const isNamed = [before, now].every((form) => typeof form !== 'string' && 'shape' in form);
    return isNamed ? this.#once([before, now, maker], compare) : compare();
  }

  #once(pair: unknown[], compare: () => string[]): string[] {
    const key = JSON.stringify(pair);
    if (!this.#known.has(key)) {
      // Taken to hold meanwhile, as a type may contain itself.
      this.#known.set(key, []);
      this.#known.set(key, [...new Set(compare())]);
    }
    return this.#known.get(key) as string[];
  }

  #ofChoices(before: Form, now: Form, maker: Maker, at: string): string[] {
    if (before === 'void' || (now === 'unknown' && maker !== 'library')) return [];
    const [old, current] = [membersOf(before, this.#before), membersOf(now, this.#now)];
    const lost = old.flatMap((member) => {
      const trials = current.flatMap((other) => {
        const breaks = this.#ofMember(member, other, maker, at);
        return breaks ? [breaks] : [];
      });
      const [nearest] = trials.sort((a, b) => a.length - b.length);
      return nearest ?? `${at} is no longer ${labelOf(member)}`;
    });
    // A new case is an addition. A new kind, such as `undefined`, breaks whoever reads the value.
    const kinds = old.map(kindOf);
    const gained = maker === 'library' ? current.filter((one) => !kinds.includes(kindOf(one))) : [];
    return [...lost, ...gained.map((one) => `${at} may now be ${labelOf(one)}`)];
  }

  /** Undefined if the two have nothing in common. */
  #ofMember(before: Form, now: Form, maker: Maker, at: string): string[] | undefined {
    if (typeof before === 'string' || typeof now === 'string')
      return before === now || (maker !== 'library' && kindOf(before) === now) ? [] : undefined;
    if ('anyOf' in before || 'anyOf' in now) return undefined;
    const inner = (): string[] =>
      (before.of ?? []).flatMap((form, index) =>
        this.of(form, now.of?.[index] ?? 'absent', maker, `${at}<${index}>`),
      );
    if ('shape' in before && 'shape' in now)
      return [...this.#ofShapes(before.shape, now.shape, maker), ...inner()];
    if (!('foreign' in before && 'foreign' in now)) return undefined;
    const isLaxer = maker !== 'library' && now.foreign === `Readonly${before.foreign}`;
    return before.foreign === now.foreign || isLaxer ? inner() : undefined;
  }

  #ofShapes(label: string, currentLabel: string, given: Maker): string[] {
    const before = this.#before.shapes[label] as Shape;
    const now = this.#now.shapes[currentLabel] as Shape;
    const maker = before.isClass ? 'library' : given;
    return this.#once([label, currentLabel, maker], () => [
      ...this.#ofFields(before.fields ?? {}, now.fields ?? {}, maker, label),
      ...this.#ofCalls(before.calls, now.calls, maker, label),
      ...this.#ofCalls(before.constructors, now.constructors, maker, `new ${label}`),
    ]);
  }

  #ofFields(
    before: Record<string, Form>,
    now: Record<string, Form>,
    maker: Maker,
    at: string,
  ): string[] {
    const breaks = Object.entries(before).flatMap(([name, form]) => {
      const plain = name.replace(/\?$/, '');
      const found = [plain, `${plain}?`].find((one) => Object.hasOwn(now, one));
      if (found === undefined) return `${at}.${plain} is gone`;
      const current = now[found] as Form;
      if (found === name) return this.of(form, current, maker, `${at}.${plain}`);
      if (found === plain && maker !== 'library') return `${at}.${plain} is now required`;
      const defined = membersOf(form, this.#before).filter((one) => one !== 'undefined');
      return this.of({ anyOf: defined }, current, maker, `${at}.${plain}`);
    });
    const isNew = (name: string): boolean =>
      !name.endsWith('?') && !Object.hasOwn(before, name) && !Object.hasOwn(before, `${name}?`);
    const demanded = maker === 'caller' ? Object.keys(now).filter(isNew) : [];
    return [...breaks, ...demanded.map((name) => `${at}.${name} is new, and required`)];
  }

  #ofCalls(
    before: readonly Call[] = [],
    now: readonly Call[] = [],
    maker: Maker,
    at: string,
  ): string[] {
    return before.flatMap((old) => {
      const trials = now.map((current) => [
        ...(maker === 'library' && current.needs > old.needs ? [`${at} needs more arguments`] : []),
        ...old.takes.flatMap((form, index) =>
          this.of(form, current.takes[index] ?? 'absent', otherThan[maker], `${at}(${index})`),
        ),
        ...this.of(old.gives, current.gives, maker, `${at}()`),
      ]);
      return trials.sort((a, b) => a.length - b.length)[0] ?? `${at} cannot be called`;
    });
  }
}
