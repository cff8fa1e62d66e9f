// What must be true at the end, whichever writes win.
import { isDeepStrictEqual } from 'node:util';
import { counted } from './narration.mjs';

/**
 * @typedef {import('./reports.mjs').Report} Report
 * @typedef {{ claim: string, holds: boolean, found: unknown }} Check
 *
 * @typedef {object} Facts What went in.
 * @property {number} fileRows
 * @property {string} importedSha256 Of the importer's own export, before any sync.
 * @property {number} openingStock
 * @property {{ id: string, guest: string }[]} bookings
 * @property {{ id: string, amount: number }[]} sales
 */

/**
 * @param {Facts} facts
 * @param {Report[]} reports One for each survivor.
 * @returns {Check[]}
 */
export function checkEnding(facts, reports) {
  const { bookings, sales, fileRows, importedSha256 } = facts;
  const [first] = reports;

  /**
   * @param {string} claim
   * @param {(report: Report) => boolean} holdsOn
   * @param {(keyof Report)[]} evidence
   */
  const everywhere = (claim, holdsOn, ...evidence) => ({
    claim,
    holds: reports.length > 0 && reports.every(holdsOn),
    found: Object.fromEntries(
      reports.map((report) => [report.name, evidence.map((field) => report[field])]),
    ),
  });

  return [
    everywhere(
      'Exactly one booking is committed, and its guest has the seat',
      (report) => {
        const winners = committed(bookings, report);
        return winners.length === 1 && winners[0].guest === report.seat;
      },
      'seat',
      'outcomes',
    ),
    everywhere(
      'The other booking is rejected, with its reason',
      (report) => rejected(bookings, report).length === bookings.length - 1,
      'outcomes',
    ),
    everywhere(
      'The stock is not negative, and matches the committed sales',
      (report) => {
        const sold = committed(sales, report).reduce((sum, { amount }) => sum + amount, 0);
        return report.stock >= 0 && report.stock === facts.openingStock - sold;
      },
      'stock',
      'outcomes',
    ),
    everywhere(
      'Every sale is committed, or rejected because it did not fit',
      (report) => {
        const tooLarge = rejected(sales, report).filter(({ amount }) => amount > report.stock);
        return committed(sales, report).length + tooLarge.length === sales.length;
      },
      'stock',
      'outcomes',
    ),
    everywhere('Nothing is pending', ({ pending }) => pending === 0, 'pending'),
    everywhere(
      'Every survivor has the same digest, and the same outcome for each write',
      ({ digest, outcomes }) =>
        digest === first.digest && isDeepStrictEqual(outcomes, first.outcomes),
      'digest',
      'outcomes',
    ),
    everywhere(
      `Every survivor exports the file's ${counted(fileRows, 'row')}, byte for byte as imported`,
      ({ rows }) => rows.count === fileRows && rows.sha256 === importedSha256,
      'rows',
    ),
  ];
}

/**
 * @template {{ id: string }} Write
 * @param {Write[]} writes
 * @param {Report} report
 */
function committed(writes, { outcomes }) {
  return writes.filter(({ id }) => outcomes[id]?.status === 'committed');
}

/**
 * A rejection without a reason does not count.
 * @template {{ id: string }} Write
 * @param {Write[]} writes
 * @param {Report} report
 */
function rejected(writes, { outcomes }) {
  return writes.filter(({ id }) => outcomes[id]?.status === 'rejected' && outcomes[id].reason);
}
