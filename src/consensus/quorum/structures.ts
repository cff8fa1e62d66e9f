// The structured quorum systems (rings, grids, trees and others), as gates over members in order.
// Each keeps a group's members next to
// each other, which is what lets diagram.ts stay small.
import {
  allOf,
  anyOf,
  atLeast,
  chunksOf,
  type Gate,
  levels,
  mostOf,
  type QuorumRule,
} from './gates.ts';

export type Gates = Pick<QuorumRule, 'read' | 'write'>;

/** A set that intersects every read quorum, and contains one, also intersects every other such set. */
const readAndBlock = (read: Gate, blocker: Gate): Gates => ({
  read,
  write: allOf([read, blocker]),
});

export function ring(members: readonly Gate[]): Gates {
  const pairs = members.map((member, index) => [
    member,
    members[(index + 1) % members.length] as Gate,
  ]);
  return readAndBlock(anyOf(pairs.map(allOf)), allOf(pairs.map(anyOf)));
}

/** In a grid with holes, a whole column reads too. */
export function grid(columns: readonly (readonly Gate[])[], hasHoles: boolean): Gates {
  const [cover, column] = [allOf(columns.map(anyOf)), anyOf(columns.map(allOf))];
  return { read: hasHoles ? anyOf([cover, column]) : cover, write: allOf([cover, column]) };
}

export function dSpace(lines: readonly (readonly Gate[])[]): Gates {
  return readAndBlock(anyOf(lines.map(allOf)), allOf(lines.map(anyOf)));
}

export function sites(groups: readonly (readonly Gate[])[]): Gates {
  const gate = mostOf(groups.map(mostOf));
  return { read: gate, write: gate };
}

/** The shapes are rows and columns, from the members up. */
export function hierarchicalGrid(
  members: readonly Gate[],
  shapes: readonly (readonly [number, number])[],
): Gates {
  const sizes = shapes.flat();
  const cover = levels(
    members,
    sizes,
    shapes.flatMap(([, columns]) => [1, columns]),
  );
  return readAndBlock(
    cover,
    levels(
      members,
      sizes,
      shapes.flatMap(([rows]) => [rows, 1]),
    ),
  );
}

export function general(
  members: readonly Gate[],
  sizes: readonly number[],
  a: readonly number[],
  b: readonly number[],
): Gates {
  const both = [levels(members, sizes, a), levels(members, sizes, b)];
  return { read: anyOf(both), write: allOf(both) };
}

export const treeSize = (height: number, degree: number): number =>
  Array.from({ length: height }).reduce<number>((size) => 1 + degree * size, 0);

/**
 * Each member comes before those under it. A quorum goes `depth` levels down, through `width`
 * children, and bypasses members that are down.
 */
export function tree(
  members: readonly Gate[],
  degree: number,
  [depth = 0, width = 0]: readonly number[],
): Gate {
  /** By the levels still wanted. */
  const lockStepsOf = ([root, ...rest]: readonly Gate[]): Gate[] => {
    const children = rest.length > 0 ? chunksOf(rest, rest.length / degree).map(lockStepsOf) : [];
    const below = (wanted: number): Gate =>
      wanted === 0
        ? allOf([])
        : atLeast(
            width,
            children.map((child) => child[wanted] as Gate),
          );
    return Array.from({ length: depth + 1 }, (_, wanted) =>
      wanted === 0 ? allOf([]) : anyOf([allOf([root as Gate, below(wanted - 1)]), below(wanted)]),
    );
  };
  return lockStepsOf(members)[depth] as Gate;
}

/** `votes` has a row for each member, and a column for each dimension. */
export function multidimensional(
  votes: readonly (readonly number[])[],
  thresholds: readonly number[],
  dimensions: number,
): Gate {
  const members = votes.map((_, index) => index);
  const each = thresholds.map((needed, dimension) =>
    atLeast(
      needed,
      members,
      votes.map((row) => row[dimension] as number),
    ),
  );
  return atLeast(dimensions, each);
}
