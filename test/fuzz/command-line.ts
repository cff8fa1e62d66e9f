// What the command reads: its arguments, and the socket between two commands.
import { deepStrictEqual, ok, strictEqual, throws } from 'node:assert';
import type { Socket } from 'node:net';
import { PassThrough, Readable } from 'node:stream';
import { serialize } from 'node:v8';
import { expect, test } from 'vitest';
import { InvalidInputError, LimitError, ProtocolError } from '../../src/base/errors.ts';
import { receive, send } from '../../src/cli/access/wire.ts';
import { parseJson } from '../../src/cli/input/json.ts';
import { parseAmount, parseCount, parseDuration } from '../../src/cli/input/numbers.ts';
import { formatWriteId, parseWriteId } from '../../src/consensus/ids.ts';
import { parseName } from '../../src/consensus/names.ts';
import { collect } from '../support/spaces.ts';
import { fuzzDecoder, inPieces } from './fuzz.ts';
import { feed, transactionsJson, values } from './samples.ts';

fuzzDecoder('JSON', {
  samples: ['{"a": [1, -2.5e3, true, null],\r\n "b\\u00e9\\n": {"c": "d"}}', '[[], {}]', '0.1'],
  isJson: true,
  decode(input) {
    try {
      return parseJson(input.toString(), 'The text');
    } catch (error) {
      if (/not valid JSON/.test(String(error))) throws(() => JSON.parse(input.toString()));
      throw error;
    }
  },
  refusals: [InvalidInputError, LimitError],
  use(json, input) {
    deepStrictEqual(json, JSON.parse(input.toString()));
    parseJson(JSON.stringify(json), 'The text');
  },
});

function fuzzArgument<T>(
  name: string,
  samples: string[],
  parse: (text: string) => T,
  check: (parsed: T, text: string) => void,
) {
  fuzzDecoder(name, {
    cases: 1_000,
    samples,
    decode: (input) => parse(input.toString()),
    refusals: [InvalidInputError],
    use: (parsed, input) => check(parsed, input.toString()),
  });
}

fuzzArgument(
  'amounts',
  ['3', '-0.5', '+1e21', '9007199254740993'],
  (text) => parseAmount(text, '--by'),
  (amount) => ok(typeof amount === 'bigint' || Number.isFinite(amount)),
);
fuzzArgument(
  'counts',
  ['0', '1500'],
  (text) => parseCount(text, '--limit'),
  (count) => ok(Number.isSafeInteger(count)),
);
fuzzArgument(
  'durations',
  ['1.5', '500ms', '7d'],
  (text) => parseDuration(text, '--timeout') as number,
  (durationMs) => ok(durationMs >= 0),
);
fuzzArgument('names', ['van-2', 'Zoë O’Neil'], parseName, (name) =>
  strictEqual(parseName(name), name),
);
fuzzArgument(
  'write ids',
  [`${feed}-12-0`],
  (text) => parseWriteId(text) ?? Promise.reject(new InvalidInputError('Not the id of a write.')),
  (position, text) => strictEqual(formatWriteId(position as never), text),
);

function sent(...messages: unknown[]): Buffer {
  const socket = new PassThrough({ highWaterMark: 1 << 24 });
  for (const message of messages) send(socket as unknown as Socket, message as never);
  socket.uncork();
  return socket.read() ?? Buffer.of();
}

const received = (pieces: Buffer[]) => collect(receive(Readable.from(pieces) as Socket));

fuzzDecoder('the socket between commands', {
  cases: 1_000,
  samples: [
    sent({ version: 1, pid: 4_000, serving: true }, { type: 'item', item: values }),
    sent({ type: 'call', name: 'submit', input: transactionsJson[1] }),
    sent({ type: 'failed', code: 'LOCKED', message: 'Held.' }, { type: 'hand-over' }),
  ],
  decode: (input, random) => received(inPieces(input, random)),
  refusals: [ProtocolError, LimitError],
  async use(messages, input) {
    // Both ends read a field of each message at once.
    ok(messages.every((message) => typeof message === 'object' && message !== null));
    deepStrictEqual(sent(...(await received([input]))), sent(...messages));
  },
});

test.each([
  ['is empty', Buffer.of()],
  ['is not in the format', Buffer.from('GET /')],
  ['is no object', serialize(null)],
])('a message between commands that %s is a protocol error', async (_, body) => {
  const frame = Buffer.concat([Buffer.of(0, 0, 0, body.length), body]);
  await expect(received([frame])).rejects.toThrow(ProtocolError);
});
