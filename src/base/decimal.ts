/** A decimal number as people and JSON write it. */
export const decimalPattern: RegExp = /^[+-]?(?=\.?\d)(\d*)(?:\.(\d*))?(?:e([+-]?\d+))?$/i;

/** Whether a decimal number reads back as the same number once it is stored as a double. */
export function keepsEveryDigit(literal: string): boolean {
  if (literal.length <= 15 && !/e/i.test(literal)) return true;
  return magnitude(String(Number(literal))) === magnitude(literal);
}

/** One spelling for each absolute value: 1.50 and 15e-1 both give "15e-1". */
function magnitude(literal: string): string | undefined {
  const match = decimalPattern.exec(literal);
  if (match === null) return undefined;
  const [, whole = '', fraction = '', exponent = '0'] = match;
  const digits = (whole + fraction).replace(/^0+/, '');
  let length = digits.length;
  while (digits[length - 1] === '0') length--;
  if (length === 0) return '0';
  return `${digits.slice(0, length)}e${Number(exponent) - fraction.length + digits.length - length}`;
}
