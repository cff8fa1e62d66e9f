import iconv from 'iconv-lite';
import { InvalidInputError } from '../base/errors.ts';
import { quoted } from '../base/words.ts';
import { findDamagedUtf8, judgeCodePage } from './code-page.ts';
import type { InputFile } from './input-file.ts';
import { countLineBreaks } from './lines.ts';
import type { OnProgress, Text } from './types.ts';

export interface Encoding {
  name: string;
  note?: string;
}

// UTF-32LE comes first because its mark starts with that of UTF-16LE.
const byteOrderMarks = [
  ['\xff\xfe\x00\x00', 'utf-32le'],
  ['\x00\x00\xfe\xff', 'utf-32be'],
  ['\xff\xfe', 'utf-16le'],
  ['\xfe\xff', 'utf-16be'],
  ['\xef\xbb\xbf', 'utf-8'],
] as const;

const binarySignatures = [
  ['PK\x03\x04', 'a spreadsheet workbook or a zip archive. Save the sheet as CSV'],
  ['\xd0\xcf\x11\xe0', 'an Excel workbook. Save the sheet as CSV'],
  ['\x1f\x8b', 'compressed with gzip. Unpack it, or pipe it in through gunzip'],
  ['%PDF-', 'a PDF document. Export the table as CSV'],
  ['SQLite format 3\x00', 'an SQLite database. Export the table as CSV'],
  ['PAR1\x15', 'a Parquet file. Convert it to CSV or JSON Lines'],
] as const;

/** Settles the encoding, reading the whole file if need be. Fails rather than garble text. */
export async function detectEncoding(file: InputFile, requested?: string): Promise<Encoding> {
  const head = await file.blockAt(0);
  const start = head.toString('latin1', 0, 16);
  const binary = binarySignatures.find(([signature]) => start.startsWith(signature));
  if (binary) throw new InvalidInputError(`${file.name} is not text: it is ${binary[1]}.`);

  const marked = byteOrderMarks.find(([mark]) => start.startsWith(mark))?.[1];
  const given = requested === undefined ? undefined : canonicalName(requested);
  if (marked && given && !marked.startsWith(given)) {
    throw new InvalidInputError(
      `${file.name} starts with the byte-order mark of ${marked}, so it is not ${given}. Leave out --encoding.`,
    );
  }
  const stated = marked ?? given;
  // In a file of mostly Chinese text, only the header may give UTF-16 away.
  const name = stated ?? unmarkedUtf16(head, 4096, 0.1) ?? unmarkedUtf16(head, 16, 0.5) ?? 'utf-8';
  if (name !== 'utf-8') return { name };
  if (await isUtf8Throughout(file)) return { name };
  if (stated) throw await findDamagedUtf8(file);
  return { name: 'windows-1252', note: await judgeCodePage(file) };
}

function canonicalName(requested: string): string {
  const name = requested.trim().toLowerCase();
  const unicode = /^utf[-_ ]?(8|16|32)[-_ ]?(le|be)?(?:[-_ ]?(?:sig|bom))?$/.exec(name);
  const canonical = unicode ? `utf-${unicode[1]}${unicode[2] ?? ''}` : name;
  if (iconv.encodingExists(canonical) && !/^(hex|base64)$/.test(name)) return canonical;
  throw new InvalidInputError(
    `There is no encoding called ${quoted(requested)}. Use a name such as utf-8, utf-16le, windows-1250, shift_jis or gbk.`,
  );
}

/** Separators, digits and line ends are ASCII in any script, so zero bytes fall on one side. */
function unmarkedUtf16(head: Buffer, maxUnits: number, minShare: number): string | undefined {
  const units = Math.min(head.length >> 1, maxUnits);
  const isAscii = (unit: number): boolean => unit > 0 && unit < 0x80;
  let little = 0;
  let big = 0;
  for (let unit = 0; unit < units; unit++) {
    if (isAscii(head.readUInt16LE(2 * unit))) little++;
    if (isAscii(head.readUInt16BE(2 * unit))) big++;
  }
  const most = Math.max(little, big);
  if (most < 3 || most < units * minShare || most < 3 * Math.min(little, big)) return undefined;
  return little > big ? 'utf-16le' : 'utf-16be';
}

async function isUtf8Throughout(file: InputFile): Promise<boolean> {
  const decoder = new TextDecoder('utf-8', { fatal: true });
  const accepts = (block?: Buffer): boolean => {
    try {
      decoder.decode(block, { stream: block !== undefined });
      return true;
    } catch {
      return false;
    }
  };
  for await (const block of file.blocks()) if (!accepts(block)) return false;
  return accepts();
}

/** The file's text, without its byte-order mark. Fails at bytes that the encoding lacks. */
export async function* decode(file: InputFile, encoding: string, onProgress?: OnProgress): Text {
  // Node's own TextDecoder reads windows-1252 as Latin-1 in some versions, which loses € and ’.
  const decoder = iconv.getDecoder(encoding as iconv.Encoding);
  // The decoder marks bad bytes with U+FFFD, which only a Unicode file can hold in its own right.
  const damage = encoding.startsWith('utf-') ? /\p{Surrogate}/u : /\ufffd/;
  let line = 1;
  const damaged = (): InvalidInputError =>
    new InvalidInputError(
      `Line ${line} of ${file.name} is not valid ${encoding}. Repair it, or name the right encoding with --encoding.`,
    );
  const checked = (piece: string): string => {
    const at = piece.search(damage);
    line += countLineBreaks(at < 0 ? piece : piece.slice(0, at));
    if (at >= 0) throw damaged();
    return piece;
  };

  let held = '';
  for await (const block of file.blocks(onProgress)) {
    const piece = held + decoder.write(block);
    held = /[\r\ud800-\udbff]/.test(piece.slice(-1)) ? piece.slice(-1) : '';
    yield checked(piece.slice(0, piece.length - held.length));
  }
  const last = checked(held + (decoder.end() ?? ''));
  // The decoder drops an incomplete last unit without a word.
  const unitBytes = Number(/^utf-(16|32)/.exec(encoding)?.[1] ?? 8) / 8;
  if (file.size % unitBytes !== 0) throw damaged();
  yield last;
}
