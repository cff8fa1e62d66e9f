import { styleText } from 'node:util';

const width = 88;
const colours = process.stdout.isTTY && process.stdout.hasColors();

/**
 * @param {Parameters<typeof styleText>[0]} style
 * @param {string} text
 */
function styled(style, text) {
  return colours ? styleText(style, text) : text;
}

/**
 * @param {string} text
 * @param {string} indent
 */
function wrapped(text, indent) {
  const line = new RegExp(`\\S.{0,${width - indent.length - 1}}(?= |$)|\\S+`, 'g');
  const lines = text.replace(/\n\s*|\t/g, ' ').match(line) ?? [];
  return lines.map((words) => indent + words).join('\n');
}

/** @param {string} title */
export function heading(title) {
  console.log(`\n${styled('bold', title)}`);
}

/** @param {string} text */
export function say(text) {
  console.log(wrapped(text, ''));
}

/**
 * @param {{ name: string }} replica
 * @param {string[]} args
 */
export function showCommand({ name }, ...args) {
  const words = args.map((arg) => (/^[\w./:=-]+$/.test(arg) ? arg : JSON.stringify(arg)));
  console.log(styled('cyan', `  $ quorate -C ${name} ${words.join(' ')}`));
}

/** @param {string} text */
export function showAnswer(text) {
  console.log(wrapped(text, '    '));
}

/**
 * @param {{ name: string }} visitor
 * @param {{ name: string }} host
 * @param {{ pending: number }} result
 */
export function showMeeting(visitor, host, { pending }) {
  const state = pending === 0 ? 'nothing pending' : `${counted(pending, 'write')} tentative`;
  console.log(`  ${`${visitor.name} meets ${host.name}`.padEnd(20)}${styled('dim', state)}`);
}

/** @param {import('./checks.mjs').Check} check */
export function showCheck({ claim, holds, found }) {
  console.log(`  ${holds ? styled('green', 'ok    ') : styled('red', 'FAILED')} ${claim}`);
  if (!holds) console.log(`         Found: ${JSON.stringify(found)}`);
}

/**
 * @param {number} count
 * @param {string} noun
 */
export function counted(count, noun) {
  return `${count.toLocaleString('en-US')} ${noun}${count === 1 ? '' : 's'}`;
}
