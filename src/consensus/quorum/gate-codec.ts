// Gates are committed as they are, so what a rule means never rests on how its text is read.
import type { Reader, Writer } from '../../base/codec.ts';
import type { Gate, Threshold } from './gates.ts';
import type { Gates } from './structures.ts';

const maxThresholds = 200_000;
const maxParts = 100_000;
/** Gates are walked by recursion. The deepest tree that a spec can give has 61. */
const maxDepth = 100;
const maxWeight = 2 ** 32;

/**
 * A gate is written as a number: a member's index or, counting on from the last member, an earlier
 * threshold gate.
 */
export function writeGates(writer: Writer, { read, write }: Gates, memberCount: number): Writer {
  const numbers = new Map<Threshold, number>();
  const numberOf = (gate: Gate): number => {
    if (typeof gate === 'number') return gate;
    if (!numbers.has(gate)) {
      for (const part of gate.parts) numberOf(part);
      numbers.set(gate, memberCount + numbers.size);
    }
    return numbers.get(gate) as number;
  };
  const [readNumber, writeNumber] = [numberOf(read), numberOf(write)];
  writer.list([...numbers.keys()], ({ needed, parts, weights }) =>
    writer
      .uint(needed)
      .list([...parts.entries()], ([index, part]) =>
        writer.uint(numberOf(part)).uint(weights[index] as number),
      ),
  );
  return writer.uint(readNumber).uint(writeNumber);
}

export function readGates(reader: Reader, memberCount: number): Gates {
  const thresholds: Threshold[] = [];
  const depths = new Map<Gate, number>();
  const readGate = (): Gate => {
    const number = reader.uint();
    if (number < memberCount) return number;
    return thresholds[number - memberCount] ?? reader.fail('a gate rests on a later one');
  };
  reader.list(maxThresholds, () => {
    const needed = reader.uint();
    const pairs = reader.list(maxParts, () => [readGate(), reader.uint(maxWeight)] as const);
    const gate = { needed, parts: pairs.map(([part]) => part), weights: pairs.map(([, w]) => w) };
    const depth = 1 + gate.parts.reduce<number>((most, p) => Math.max(most, depths.get(p) ?? 0), 0);
    if (depth > maxDepth) reader.fail('its gates are nested too deeply');
    depths.set(gate, depth);
    thresholds.push(gate);
  });
  return { read: readGate(), write: readGate() };
}
