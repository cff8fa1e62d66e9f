// Files to import.
import { ok, strictEqual } from 'node:assert';
import { Readable } from 'node:stream';
import iconv from 'iconv-lite';
import { InvalidInputError, LimitError } from '../../src/base/errors.ts';
import { keyBytesOf, parseKey } from '../../src/machine/keys.ts';
import { encodeValue } from '../../src/machine/value.ts';
import { type CheckedFile, checkFile } from '../../src/tabular/import-file.ts';
import type { ImportOptions } from '../../src/tabular/types.ts';
import { collect } from '../support/spaces.ts';
import { fuzzDecoder } from './fuzz.ts';

/** A file that passed its check must import whole: it is too late to refuse a row. */
async function useFile(file: CheckedFile) {
  const rows = (await collect(file.batches()).finally(file.close)).flat();
  strictEqual(rows.length, file.plan.rows);
  strictEqual(new Set(rows.map(({ key }) => parseKey(key))).size, rows.length);
  for (const { key, value, bytes } of rows)
    ok(keyBytesOf(parseKey(key)).length + encodeValue(value).length <= bytes);
}

function fuzzTable(
  name: string,
  samples: (string | Uint8Array)[],
  choices: Partial<ImportOptions>[],
) {
  fuzzDecoder(name, {
    cases: 250,
    samples,
    isJson: true,
    decode: (input, random) =>
      checkFile(Readable.from([input]), { key: 'id', ...random.pick([{}, ...choices]) }),
    refusals: [InvalidInputError, LimitError],
    use: useFile,
  });
}

const csv = 'id,name,n\r\na,"Zoë, ""Z""",1.5\r\nb,"two\nlines",\r\nc,Müller,-20\r\n';

fuzzTable(
  'CSV and TSV',
  [
    csv,
    'Stock, 2030\n\nid;name;n\n007;Zoë;1,5\n008;Al;2,25\n',
    'id\tn\tnote\na\t9007199254740993\tx\nb\t1e3\ty\n',
    iconv.encode(csv, 'utf-16le', { addBOM: true }),
    iconv.encode(csv, 'windows-1252'),
  ],
  [{ value: 'n' }, { text: 'all' }, { round: true }, { prefix: 'p/' }],
);

fuzzTable(
  'JSON and JSON Lines',
  [
    '[{"id": "a", "n": [1, {"b": null}], "s": "}],\\""},\n {"id": 7, "n": 9007199254740993}]',
    '{"id":"a","n":{"$date":"2030-01-31T12:00:00.000Z"}}\n{"id":{"$bytes":"/w=="},"n":1e21}\n',
  ],
  [{ value: 'n' }, { round: true }, { prefix: 'p/' }],
);
