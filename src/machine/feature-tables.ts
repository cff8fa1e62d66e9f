// What is looked up by kind or by section, gathered from all features.

import type { RowSource } from '../base/range.ts';
import type { Layout } from './catalog.ts';
import { Catalog } from './catalog.ts';
import type { Feature, MutationType } from './feature.ts';
import { features } from './features/index.ts';
import { catalogKey } from './keys.ts';
import type { Mutation } from './transaction.ts';

const sectionsOf = (some: readonly Feature[]): Layout['sections'] =>
  some.flatMap(({ sections = [] }) => sections);

const layout: Layout = {
  sections: sectionsOf(features),
  fixed: sectionsOf(features.filter(({ edition }) => edition === 1)).length,
};

export const emptyCatalog: Catalog = new Catalog(layout);

/** Decoding the same row for each transaction of a backlog would cost more than running it. */
const decoded = new WeakMap<Uint8Array, Catalog>();

/** From the value of `catalogKey`. */
export function decodeCatalog(bytes: Uint8Array | null | undefined): Catalog {
  if (!bytes) return emptyCatalog;
  const catalog = decoded.get(bytes) ?? Catalog.decode(layout, bytes);
  decoded.set(bytes, catalog);
  return catalog;
}

export async function readCatalog(rows: RowSource): Promise<Catalog> {
  return decodeCatalog(await rows.get(catalogKey));
}

/** The types of the features' mutations, by kind, each with its feature's edition. */
export const mutationTypes: ReadonlyMap<string, MutationType<Mutation> & { edition: number }> =
  new Map(
    features.flatMap(({ mutations, edition }) =>
      Object.entries(mutations).map(([kind, type]) => [
        kind,
        { ...(type as MutationType<Mutation>), edition },
      ]),
    ),
  );
