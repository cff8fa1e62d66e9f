// Rewrites the engine so that it counts its own steps, depth and memory, and traps at a limit.
// QuickJS's own limits will not do: its built-in functions run unchecked, a procedure can catch
// their errors, and the host's stack ends at a different depth on every machine.
import { concatBytes, encodeUtf8 } from '../../../../base/bytes.ts';
import { limits } from '../../../../base/limits.ts';
import { Cursor, leb, op } from './wasm-code.ts';

/** The globals that are added and exported. `pages` holds the size that memory was last asked to have. */
export const gauges = ['steps', 'depth', 'pages', 'operand'] as const;
export type Gauge = (typeof gauges)[number];

export const maxPages: number = limits.maxProcedureMemoryBytes >> 16;
/** Copying or filling 2^5 bytes counts as a step. */
const bytesPerStepLog = 5;

const section = { global: 6, export: 7, code: 10 } as const;
const headerBytes = 8;

type Code = readonly number[];

interface Probes {
  readonly atEntry: Code;
  readonly before: ReadonlyMap<number, Code>;
  readonly after: ReadonlyMap<number, Code>;
}

/** The module must import no global, so that those that are added come last and nothing is renumbered. */
export function withMeter(module: Uint8Array): Uint8Array {
  const cursor = new Cursor(module.subarray(headerBytes));
  const parts = [module.subarray(0, headerBytes)];
  let firstGauge = 0;
  while (!cursor.isDone) {
    const id = cursor.byte();
    let body = cursor.sized();
    if (id === section.global) {
      firstGauge = new Cursor(body).number();
      const mutableZero = [0x7f, 1, op.const, 0, op.end];
      body = appended(
        body,
        gauges.map(() => mutableZero),
      );
    } else if (id === section.export) {
      const exportOf = (name: Gauge, index: number): Code => [
        name.length,
        ...encodeUtf8(name),
        3,
        ...leb(firstGauge + index),
      ];
      body = appended(body, gauges.map(exportOf));
    } else if (id === section.code) body = meteredFunctions(body, probesFor(firstGauge));
    parts.push(Uint8Array.of(id, ...leb(body.length)), body);
  }
  return concatBytes(parts);
}

function appended(list: Uint8Array, items: readonly Code[]): Uint8Array {
  const cursor = new Cursor(list);
  const count = Uint8Array.from(leb(cursor.number() + items.length));
  return concatBytes([count, cursor.rest, Uint8Array.from(items.flat())]);
}

/** Each leaves the operand stack as it found it. */
function probesFor(firstGauge: number): Probes {
  const get = (gauge: Gauge): Code => [op.globalGet, ...leb(firstGauge + gauges.indexOf(gauge))];
  const set = (gauge: Gauge): Code => [op.globalSet, ...get(gauge).slice(1)];
  const number = (value: number): Code => [op.const, ...leb(value)];
  const change = (gauge: Gauge, amount: Code, how: number): Code => [
    ...get(gauge),
    ...amount,
    how,
    ...set(gauge),
  ];
  const trapIf = (gauge: Gauge, test: number, value: Code): Code => [
    ...get(gauge),
    ...value,
    test,
    op.if,
    0x40,
    op.unreachable,
    op.end,
  ];
  const spend = (amount: Code): Code => [
    ...change('steps', amount, op.subtract),
    ...trapIf('steps', op.lessSigned, number(0)),
  ];
  const withOperand = (probe: Code): Code => [...set('operand'), ...probe, ...get('operand')];

  const spendOnBytes = withOperand(
    spend([...get('operand'), ...number(bytesPerStepLog), op.shiftRight]),
  );
  const [descend, ascend] = [op.add, op.subtract].map((how) => change('depth', number(1), how)) as [
    Code,
    Code,
  ];
  const askForPages = [op.memorySize, 0, ...get('operand'), op.add, ...set('pages')];
  const minusOne = [op.const, 0x7f];
  return {
    atEntry: [
      ...spend(number(1)),
      ...trapIf('depth', op.greaterUnsigned, number(limits.maxProcedureDepth)),
    ],
    before: new Map([
      [op.call, descend],
      [op.callIndirect, descend],
      [op.memoryCopy, spendOnBytes],
      [op.memoryFill, spendOnBytes],
      [
        op.memoryGrow,
        withOperand([...askForPages, ...trapIf('pages', op.greaterUnsigned, number(maxPages))]),
      ],
    ]),
    after: new Map([
      [op.loop, spend(number(1))],
      [op.call, ascend],
      [op.callIndirect, ascend],
      // That the machine has no memory to give must not reach the procedure.
      [op.memoryGrow, withOperand(trapIf('operand', op.equal, minusOne))],
    ]),
  };
}

function meteredFunctions(list: Uint8Array, probes: Probes): Uint8Array {
  const cursor = new Cursor(list);
  const parts: Uint8Array[] = [Uint8Array.from(leb(cursor.number()))];
  while (!cursor.isDone) {
    const body = meteredFunction(new Cursor(cursor.sized()), probes);
    parts.push(Uint8Array.from(leb(body.length)), body);
  }
  return concatBytes(parts);
}

function meteredFunction(cursor: Cursor, { atEntry, before, after }: Probes): Uint8Array {
  const output: number[] = [];
  let copied = 0;
  const insert = (at: number, probe: Code | undefined): void => {
    if (probe === undefined) return;
    while (copied < at) output.push(cursor.bytes[copied++] as number);
    output.push(...probe);
  };
  for (let numbers = 2 * cursor.number(); numbers > 0; numbers--) cursor.number();
  insert(cursor.at, atEntry);
  while (!cursor.isDone) {
    const start = cursor.at;
    const code = cursor.instruction();
    insert(start, before.get(code));
    insert(cursor.at, after.get(code));
  }
  insert(cursor.at, []);
  return Uint8Array.from(output);
}
