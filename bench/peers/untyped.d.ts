// The parts that are used here of the peers that ship no types.

declare module 'corestore' {
  export default class Corestore {
    constructor(directory: string);
  }
}

declare module 'autobase' {
  import type { Duplex } from 'node:stream';
  import type Corestore from 'corestore';

  export interface View {
    readonly length: number;
    /** How much of it a quorum of indexers has signed, which makes it final. */
    readonly signedLength: number;
    append(blocks: Buffer[]): Promise<unknown>;
    get(index: number): Promise<Buffer>;
    treeHash(): Promise<Buffer>;
  }

  export interface Host {
    addWriter(key: Buffer, options: { indexer: boolean }): Promise<void>;
  }

  export interface Options {
    open(store: { get(name: string): View }): View;
    apply(nodes: { value: Buffer }[], view: View, host: Host): Promise<void>;
    ackInterval: number;
    ackThreshold: number;
    bigBatches: boolean;
    fastForward: boolean;
  }

  export default class Autobase {
    constructor(store: Corestore, bootstrap: Buffer | null, options: Options);
    readonly key: Buffer;
    readonly local: { readonly key: Buffer };
    readonly view: View;
    readonly isIndexer: boolean;
    readonly writable: boolean;
    readonly linearizer: { readonly indexers: readonly unknown[] } | null;
    ready(): Promise<void>;
    append(values: Buffer | Buffer[] | null): Promise<unknown>;
    replicate(isInitiator: boolean): Duplex;
  }
}

declare module 'pouchdb' {
  export default class PouchDB {
    static plugin(plugin: unknown): void;
    constructor(directory: string, options?: object);
    createIndex(definition: object): Promise<unknown>;
    find<T>(request: object): Promise<{ docs: T[]; warning?: string }>;
    readonly replicate: {
      from(source: PouchDB, options: object): Promise<{ docs_written: number }>;
    };
    bulkDocs(documents: object[]): Promise<unknown>;
    allDocs(options: { include_docs: true }): Promise<{
      rows: { id: string; doc: Record<string, unknown> }[];
    }>;
    info(): Promise<{ doc_count: number }>;
    close(): Promise<void>;
  }
}

declare module 'pouchdb-find' {
  const plugin: unknown;
  export default plugin;
}
