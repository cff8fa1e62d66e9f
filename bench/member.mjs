// One replica in a process of its own, so that its memory can be measured. It does as its parent says.
import { create, join, open } from '../dist/index.js';

const inFlight = 500;
let db;

const commands = {
  async create(directory, name) {
    db = await create(directory, { name });
  },
  async join(directory, token, address, name) {
    db = await join(directory, token, address, { name });
  },
  async timeOpening(directory) {
    const startMs = performance.now();
    db = await open(directory);
    await db.get('key/0');
    return performance.now() - startMs;
  },
  invite: () => db.invite(),
  listen: async () => (await db.listen({ port: 0 })).address,
  connect: (address) => void db.connect(address),
  sync: (address) => db.sync(address),
  status: () => db.status(),
  fresh: () => db.fresh.get('key/0'),
  close: () => db.close(),

  /** Values are 100 bytes that do not compress. Without `keys`, every write has a key of its own. */
  async write({ count, keys, waitsForCommit }) {
    let next = 0;
    const writer = async () => {
      while (next < count) {
        const number = next++;
        const key = keys ? `key/${number % keys}` : `${crypto.randomUUID().slice(0, 13)}`;
        const receipt = await db.put(key, crypto.getRandomValues(new Uint8Array(100)));
        if (waitsForCommit) await receipt.outcome;
      }
    };
    await Promise.all(Array.from({ length: inFlight }, writer));
  },

  memory() {
    globalThis.gc();
    const { heapUsed, external, rss } = process.memoryUsage();
    return {
      liveBytes: heapUsed + external,
      rssBytes: rss,
      peakRssBytes: process.resourceUsage().maxRSS * 1024,
    };
  },
};

process.on('message', async ([name, ...args]) =>
  process.send({ result: await commands[name](...args) }),
);
