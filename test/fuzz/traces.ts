// The contact traces that `quorate sim` reads.
import { ok } from 'node:assert';
import { InvalidInputError, LimitError } from '../../src/base/errors.ts';
import { parseTrace } from '../../src/research/trace/parse-trace.ts';
import { fuzzDecoder } from './fuzz.ts';

fuzzDecoder('contact traces', {
  samples: [
    '# ward 3\n140\t1157\t1232\tMED\tADM\n160 1157 1191\n',
    'time,a,b\r\n2030-01-31T09:30:00Z,van,desk\r\n2030-01-31T09:00:00+01:00,"van 2",desk\r\n',
    'time;a;b\n1.5;van;desk\n20;desk;shed\n',
  ],
  isJson: true,
  decode: (input) => parseTrace(input.toString(), 'the trace'),
  refusals: [InvalidInputError, LimitError],
  use({ contacts }) {
    ok(contacts.length > 0);
    for (const [index, { time, a, b }] of contacts.entries())
      ok(Number.isFinite(time) && time >= (contacts[index - 1]?.time ?? time) && a && b && a !== b);
  },
});
