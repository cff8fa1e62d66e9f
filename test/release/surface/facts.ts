// What a built package promises beside its types, one fact to a line. A later version keeps a promise
// by having the same line, so all that a caller must give is on one line, which an addition changes.
import { execFileSync } from 'node:child_process';
import { existsSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import type { CommandSpec } from '../../../src/cli/command.ts';
import { exportsOf } from './loading.ts';

const readJson = (root: string, path: string) => JSON.parse(readFileSync(join(root, path), 'utf8'));

export const sorted = (facts: Iterable<string>): string[] => [...new Set(facts)].sort();

/** What the entry points hold when they are loaded, with the limits and the codes of the errors. */
export function constantsOf(root: string): string[] {
  const { exports, bin, engines } = readJson(root, 'package.json');
  const facts = [`commands: ${Object.keys(bin)}`, `node: ${engines.node}`];
  const paths = Object.keys(exports).filter((path) => exports[path].default);
  const modules = exportsOf(...paths.map((path) => join(root, exports[path].default)));
  for (const [index, path] of paths.entries()) {
    for (const [name, { value, error }] of Object.entries(modules[index] ?? {})) {
      const at = `quorate${path.slice(1)} ${name}`;
      facts.push(
        `${at} ${error ? `has the name ${error.name} and the code ${error.code}` : 'exists'}`,
      );
      if (typeof value === 'string') facts.push(`${at} = ${value}`);
      else
        for (const [field, item] of Object.entries(value ?? {}))
          facts.push(`${at}.${field} = ${JSON.stringify(item)}`);
    }
  }
  return sorted(facts);
}

function* factsOfCommand(above: string, spec: CommandSpec): Generator<string> {
  const [name, ...words] = spec.usage.split(' ');
  const at = `${above} ${name}`;
  const options = spec.options ?? [];
  const flagOf = (flags: string): string => /--[\w-]+/.exec(flags)?.[0] ?? flags;
  const needed = [
    ...words.filter((word) => word.startsWith('<')).map(() => 'an argument'),
    ...options.filter(({ required }) => required).map(({ flags }) => flagOf(flags)),
  ];
  yield `${at} needs ${needed.join(', ') || 'nothing'}`;
  for (const [index, word] of words.entries()) yield `${at} argument ${index + 1} is ${word}`;
  for (const { flags, help, repeats, choices = ['anything'] } of options) {
    const option = `${at} ${flagOf(flags)}`;
    const value = /[<[]/.exec(flags)?.[0];
    if (value === undefined) yield `${option} is a switch`;
    else
      for (const one of choices) yield `${option} ${value === '<' ? 'takes' : 'may take'} ${one}`;
    if (/^-\w/.test(flags)) yield `${option} is also ${flags.slice(0, 2)}`;
    if (repeats) yield `${option} repeats`;
    const usual = /\(default: (.*)\)|(\w+) unless given/.exec(help);
    if (usual) yield `${option} defaults to ${usual[1] ?? usual[2]}`;
  }
  for (const child of spec.commands ?? []) yield* factsOfCommand(at, child);
}

export function commandsOf(root: string): string[] {
  // The release, from which the report is recorded, has the second name.
  const file = ['specs', 'catalog']
    .map((name) => join(root, `dist/cli/${name}.js`))
    .find(existsSync);
  const [{ commandSpecs, catalog } = {}] = exportsOf(file as string);
  const groups = (commandSpecs ?? catalog)?.value as Record<string, CommandSpec[]>;
  const specs = Object.values(groups).flat();
  const launcher = join(root, readJson(root, 'package.json').bin.quorate);
  const help = execFileSync(process.execPath, [launcher, '--help'], { encoding: 'utf8' });
  const globals = help.matchAll(/^ {2}((?:-\w, )?--[\w-]+(?: <\w+>)?)/gm);
  return sorted([
    ...specs.flatMap((spec) => [...factsOfCommand('quorate', spec)]),
    ...Array.from(globals, ([, flags]) => `quorate takes ${flags}`),
  ]);
}

// biome-ignore lint/suspicious/noExplicitAny: any part of an OpenAPI document
type Part = Record<string, any>;

/** From docs/openapi.json, which another test holds against the routes and their real answers. */
export function routesOf(root: string): string[] {
  const document = readJson(root, 'docs/openapi.json');
  const facts: string[] = [];
  const resolved = (part: Part): Part =>
    part.$ref
      ?.split('/')
      .slice(1)
      .reduce((inner: Part, name: string) => inner[name], document) ?? part;

  const visit = (given: Part, at: string, isInput: boolean, above: readonly Part[] = []): void => {
    const schema = resolved(given);
    if (above.includes(schema)) return void facts.push(`${at} nests`);
    const inside = [...above, schema];
    const { properties = {}, required = [], items, additionalProperties: rest } = schema;
    for (const type of [schema.type ?? []].flat()) facts.push(`${at} may be ${type}`);
    for (const value of schema.enum ?? ('const' in schema ? [schema.const] : []))
      facts.push(`${at} may be ${JSON.stringify(value)}`);
    for (const limit of ['default', 'minimum', 'maximum', 'maxLength', 'minItems'])
      if (limit in schema) facts.push(`${at} has the ${limit} ${schema[limit]}`);
    if (!isInput) for (const name of required) facts.push(`${at}.${name} is always there`);
    else if (schema.properties) facts.push(`${at} needs ${required.join(', ') || 'nothing'}`);
    for (const [name, field] of Object.entries<Part>(properties)) {
      facts.push(`${at}.${name} exists`);
      visit(field, `${at}.${name}`, isInput, inside);
    }
    if (items) visit(items, `${at}[]`, isInput, inside);
    if (typeof rest === 'object') visit(rest, `${at}.*`, isInput, inside);
    for (const choice of schema.oneOf ?? []) visit(choice, at, isInput, inside);
  };
  const visitBody = ({ content = {} }: Part, at: string, isInput: boolean): void => {
    for (const [type, { schema = {} }] of Object.entries<Part>(content)) {
      facts.push(`${at} is ${type}`);
      visit(schema, type === 'application/json' ? `${at} body` : `${at} ${type}`, isInput);
    }
  };

  for (const [path, methods] of Object.entries<Part>(document.paths))
    for (const [method, operation] of Object.entries<Part>(methods)) {
      const at = `${method.toUpperCase()} ${path}`;
      const parameters: Part[] = (operation.parameters ?? []).map(resolved);
      const needed = [
        ...(operation.security?.length === 0 ? [] : ['a token']),
        ...parameters.filter(({ required }) => required).map(({ name }) => name),
        ...(operation.requestBody?.required ? ['a body'] : []),
      ];
      facts.push(`${at} needs ${needed.join(', ') || 'nothing'}`);
      for (const { name, in: place, schema } of parameters)
        visit(schema, `${at} ${place} ${name}`, true);
      visitBody(resolved(operation.requestBody ?? {}), `${at} request`, true);
      for (const [status, given] of Object.entries<Part>(operation.responses)) {
        const response = resolved(given);
        // One that many routes share is described once.
        const shared = given.$ref?.split('/').at(-1);
        facts.push(`${at} may answer ${status}${shared ? `, as ${shared}` : ''}`);
        const place = shared ?? `${at} ${status}`;
        for (const name of Object.keys(response.headers ?? {}))
          facts.push(`${place} has the header ${name}`);
        visitBody(response, place, false);
      }
    }
  return sorted(facts);
}
