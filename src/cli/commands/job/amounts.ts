import { parseSize } from '../../input/numbers.ts';

/** In units of 2²⁰ bytes. Nobody means bytes by a bare number here. */
export function parseMegabytes(text: string | undefined, flag: string): number | undefined {
  const bytes = parseSize(text !== undefined && /^\d+$/.test(text) ? `${text}MiB` : text, flag);
  return bytes && Math.ceil(bytes / 2 ** 20);
}
