// What a file is when it is not valid UTF-8: Western European text, some other code page, or
// UTF-8 with a damaged spot. Only the first can be read without asking.
import iconv from 'iconv-lite';
import { type ByteString, fromByteString, isValidUtf8 } from '../base/bytes.ts';
import { InvalidInputError } from '../base/errors.ts';
import { listed, quoted } from '../base/words.ts';
import type { InputFile } from './input-file.ts';
import { countLineBreaks } from './lines.ts';

interface Spot {
  line: number;
  /** The bytes outside ASCII, with the words around them. */
  phrase: ByteString;
}

/** Counts of runs of bytes outside ASCII. */
interface Survey {
  utf8Runs: number;
  /** Whether any of those would be very unlikely as Windows-1252: "Ã©", "â€™". */
  surelyUtf8: boolean;
  otherRuns: number;
  firstOther?: Spot;
  /** Of the other runs, those that no Western European text would have. */
  oddRuns: number;
  firstOdd?: Spot;
}

const otherEncodings = [
  'windows-1250',
  'windows-1251',
  'windows-1253',
  'shift_jis',
  'gbk',
  'big5',
  'euc-kr',
  'cp850',
  'macintosh',
];

/** Returns the note to print if the file reads well as Windows-1252, and fails otherwise. */
export async function judgeCodePage(file: InputFile): Promise<string> {
  const found = await survey(file);
  const { utf8Runs, otherRuns, oddRuns, firstOdd, firstOther } = found;
  // Some runs of a multi-byte code page are valid UTF-8 by chance, but never most of them.
  if (utf8Runs >= otherRuns) throw damagedUtf8(file, firstOther);
  if (firstOdd && oddRuns * 5 >= otherRuns) throw otherCodePage(file, firstOdd);
  if (found.surelyUtf8 || utf8Runs * 10 >= otherRuns) throw damagedUtf8(file, firstOther);
  const example = quoted(readAs(firstOther?.phrase ?? '', 'windows-1252'));
  return `The file is not UTF-8, so it is read as windows-1252: line ${firstOther?.line} has ${example}. If that looks wrong, name the encoding with --encoding.`;
}

/** The error for a file that is declared to be UTF-8 and is not. */
export async function findDamagedUtf8(file: InputFile): Promise<InvalidInputError> {
  return damagedUtf8(file, (await survey(file)).firstOther);
}

function damagedUtf8(file: InputFile, spot: Spot | undefined): InvalidInputError {
  return new InvalidInputError(
    `${file.name} is UTF-8, but line ${spot?.line} has bytes that are not: ${quoted(readAs(spot?.phrase ?? '', 'utf-8'))}. Retype that text and save the file as UTF-8. If the whole file is in another encoding, name it with --encoding.`,
  );
}

function otherCodePage(file: InputFile, spot: Spot): InvalidInputError {
  const readings = ['windows-1252', ...otherEncodings]
    .map((encoding) => ({ encoding, text: readAs(spot.phrase, encoding) }))
    .filter(({ text }) => !text.includes('\ufffd'))
    .map(({ encoding, text }) => `${quoted(text)} in ${encoding}`);
  return new InvalidInputError(
    `${file.name} is not UTF-8, and its encoding is unclear. Line ${spot.line} reads ${listed(readings, 'or')}. Name the right one with --encoding, or save the file as UTF-8.`,
  );
}

function readAs(bytes: ByteString, encoding: string): string {
  return iconv.decode(fromByteString(bytes), encoding);
}

async function survey(file: InputFile): Promise<Survey> {
  const found: Survey = { utf8Runs: 0, surelyUtf8: false, otherRuns: 0, oddRuns: 0 };
  let line = 1;
  let held = '';
  for await (const block of file.blocks()) {
    const bytes = held + block.toString('latin1');
    // Keep a CRLF, and what may be one UTF-8 character, in one piece.
    held = /\r$|[\xc0-\xff][\x80-\xbf]{0,2}$/.exec(bytes.slice(-3))?.[0] ?? '';
    const piece = bytes.slice(0, bytes.length - held.length);
    surveyPiece(piece, line, found);
    line += countLineBreaks(piece);
  }
  surveyPiece(held, line, found);
  return found;
}

function surveyPiece(piece: ByteString, firstLine: number, found: Survey): void {
  for (const { 0: run, index } of piece.matchAll(/[\x80-\xff]+/g)) {
    if (isValidUtf8(fromByteString(run))) {
      found.utf8Runs++;
      found.surelyUtf8 ||= /^[\xc2\xc3\xe2]/.test(run) || run.length > 3;
      continue;
    }
    const spot = (): Spot => ({
      line: firstLine + countLineBreaks(piece.slice(0, index)),
      phrase: phraseAt(piece, index),
    });
    found.otherRuns++;
    found.firstOther ??= spot();
    const before = piece[index - 1] ?? ' ';
    const after = piece[index + run.length] ?? ' ';
    if (!isOdd(readAs(before + run + after, 'windows-1252'))) continue;
    found.oddRuns++;
    found.firstOdd ??= spot();
  }
}

function phraseAt(piece: ByteString, index: number): ByteString {
  const before = /[A-Za-z]*$/.exec(piece.slice(Math.max(0, index - 12), index))?.[0] ?? '';
  // An even length, so as not to cut a two-byte character. Its second byte may be ASCII.
  const rest = /^[ @-{}~\x80-\xff]*/.exec(piece.slice(index, index + 16))?.[0] ?? '';
  return before + rest.trimEnd();
}

const accented = 'À-ÖØ-öø-ÿŠšŽžŒœŸ';
const letter = `[A-Za-z${accented}]`;
const oddities = [
  // Bytes that Windows-1252 lacks or that its users never type, but Shift JIS is full of.
  '[\ufffdƒˆ˜]',
  // Whole words outside ASCII: Cyrillic, Greek, Hebrew, Chinese.
  `(?=[^\0-\x7f\xa0]{4})[^\0-\x7f]{0,3}[${accented}]`,
  `[^A-Za-z${accented}][À-ÿ]{3}[^A-Za-z${accented}]`,
  // A sign or a capital inside a word: Central European, DOS and Mac code pages.
  `${letter}[‚„†‡‰‹›“”¡¢£¤¥¦§¨©¬¯±²³¶¸¹¼½¾¿÷]${letter}`,
  '[£¥¯³¹¼¾][a-zß-ÿ]{2}|[a-z][À-ÖØ-ÞŠŽŒŸ]',
];
const oddity = new RegExp(oddities.join('|'));

/** Takes a run as Windows-1252 reads it, with one character on each side. */
function isOdd(text: string): boolean {
  return oddity.test(text);
}
