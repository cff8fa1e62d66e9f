// The types of a built package's entry points, by structure alone: neither the file that declares a
// type nor the name of one that is not exported counts.
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import {
  API,
  ModuleKind,
  type Symbol as Name,
  type Signature,
  SymbolFlags,
  type Type,
} from 'typescript/sync';

/** A primitive or a literal; one of several; one of `shapes`; or a type from outside the package. */
export type Form =
  | string
  | { readonly anyOf: readonly Form[] }
  | { readonly shape: string; readonly of?: readonly Form[] }
  | { readonly foreign: string; readonly of: readonly Form[] };

export interface Call {
  readonly takes: readonly Form[];
  readonly needs: number;
  readonly gives: Form;
}

export interface Shape {
  isClass?: true;
  /** The name of an optional one ends in `?`. */
  fields?: Record<string, Form>;
  calls?: readonly Call[];
  constructors?: readonly Call[];
  anyOf?: readonly Form[];
}

export interface Types {
  /** By `ENTRY type NAME` or `ENTRY value NAME`. */
  readonly exports: Record<string, Form>;
  readonly shapes: Record<string, Shape>;
}

export function typesOf(root: string): Types {
  const { exports } = JSON.parse(readFileSync(join(root, 'package.json'), 'utf8'));
  const entries = Object.entries<{ types: string }>(exports).filter(([, { types }]) => types);
  const api = new API({ cwd: root });
  try {
    const program = api.createProgram(
      entries.map(([, { types }]) => join(root, types)),
      { strict: true, module: ModuleKind.NodeNext, types: ['node'], skipLibCheck: true },
    );
    const { checker } = program.getProject();
    const describer = new Describer(checker, join(root, 'dist'));
    const found: Record<string, Form> = {};
    for (const [path, entry] of entries) {
      const module = checker.getSymbolOfSourceFile(join(root, entry.types)) as Name;
      const values = new Set(
        checker
          .getTypeOfSymbol(module)
          .getProperties()
          .map(({ name }) => name),
      );
      for (const alias of checker.getExportsOfModule(module)) {
        const symbol = alias.flags & SymbolFlags.Alias ? checker.getAliasedSymbol(alias) : alias;
        const name = (kind: string): string => `quorate${path.slice(1)} ${kind} ${alias.name}`;
        if (symbol.flags & SymbolFlags.Type)
          found[name('type')] = describer.formOf(checker.getDeclaredTypeOfSymbol(symbol));
        if (values.has(alias.name))
          found[name('value')] = describer.formOf(checker.getTypeOfSymbol(symbol), alias.name);
      }
    }
    return { exports: found, shapes: describer.shapes };
  } finally {
    api.close();
  }
}

type Checker = ReturnType<ReturnType<API['createProgram']>['getProject']>['checker'];

class Describer {
  readonly shapes: Record<string, Shape> = {};
  readonly #labels = new Map<number, string>();
  readonly #checker: Checker;
  readonly #dist: string;

  constructor(checker: Checker, dist: string) {
    this.#checker = checker;
    this.#dist = dist.toLowerCase();
  }

  formOf(type: Type, hint = 'object'): Form {
    const all = (types: readonly Type[]): Form[] => types.map((one) => this.formOf(one, hint));
    if (type.isTypeParameter()) return 'generic';
    if (type.isUnionType()) {
      const members = (): Shape => ({ anyOf: all(type.getTypes()) });
      return type.getAliasSymbol() ? this.#labelled(type, hint, members) : (members() as Form);
    }
    if (type.isIntersectionType() && !type.getTypes().every((part) => part.isObjectType()))
      return { foreign: '&', of: all(type.getTypes()) };
    if (!type.isObjectType() && !type.isIntersectionType()) return this.#checker.typeToString(type);

    const of = type.isTypeReference() ? this.#checker.getTypeArguments(type) : [];
    if (type.isTupleType()) return { foreign: 'tuple', of: all(of) };
    const symbol = type.getSymbol();
    if (symbol && !this.#isOwn(symbol) && !symbol.name.startsWith('__'))
      return { foreign: symbol.name, of: all(of) };
    const target = type.isTypeReference() ? type.getTarget() : type;
    const form = this.#labelled(target, hint, (label) => this.#shapeOf(target, label));
    return of.length > 0 ? { ...form, of: all(of) } : form;
  }

  #labelled(type: Type, hint: string, make: (label: string) => Shape): { shape: string } {
    let label = this.#labels.get(type.id);
    if (label !== undefined) return { shape: label };
    const own = type.getAliasSymbol()?.name ?? type.getSymbol()?.name;
    const name = own && /^[A-Z]/.test(own) ? own : hint;
    label = name;
    for (let twin = 2; Object.hasOwn(this.shapes, label); twin++) label = `${name}~${twin}`;
    this.#labels.set(type.id, label);
    this.shapes[label] = {};
    this.shapes[label] = make(label);
    return { shape: label };
  }

  #shapeOf(type: Type, label: string): Shape {
    const fields: Record<string, Form> = {};
    for (const field of type.getProperties()) {
      const isForeignStatic = !this.#isOwn(field) && type.getConstructSignatures().length > 0;
      if (isForeignStatic || /^(__)?#|^prototype$/.test(field.name)) continue;
      // The name of a well-known symbol ends in a number that differs from run to run.
      const name = field.name.replace(/^__(@\w+)@\d+$/, '$1');
      fields[field.flags & SymbolFlags.Optional ? `${name}?` : name] = this.#isOwn(field)
        ? this.formOf(this.#checker.getTypeOfSymbol(field), `${label}.${name}`)
        : 'inherited';
    }
    for (const { keyType, valueType } of type.getIndexInfos())
      fields[`[${this.#checker.typeToString(keyType)}]?`] = this.formOf(valueType, `${label}[]`);
    const [calls, constructors] = [type.getCallSignatures(), type.getConstructSignatures()].map(
      (signatures) => signatures.map((one) => this.#callOf(one, label)),
    ) as [Call[], Call[]];
    return {
      ...((type.getSymbol()?.flags ?? 0) & SymbolFlags.Class ? { isClass: true } : {}),
      ...(Object.keys(fields).length > 0 && { fields }),
      ...(calls.length > 0 && { calls }),
      ...(constructors.length > 0 && { constructors }),
    };
  }

  #callOf(signature: Signature, label: string): Call {
    const checker = this.#checker;
    const parameters = signature.getParameters();
    const isNeeded = ({ declarations: [declaration] }: Name): boolean => {
      const node = declaration?.resolve() as { questionToken?: object; dotDotDotToken?: object };
      return !node?.questionToken && !node?.dotDotDotToken;
    };
    return {
      takes: parameters.map((one) =>
        this.formOf(checker.getTypeOfSymbol(one), `${label}(${one.name})`),
      ),
      needs: parameters.filter(isNeeded).length,
      gives: this.formOf(checker.getReturnTypeOfSignature(signature), `${label}()`),
    };
  }

  #isOwn({ declarations }: Name): boolean {
    return (
      declarations.length === 0 ||
      declarations.some(({ path }) => path.toLowerCase().startsWith(this.#dist))
    );
  }
}
