import { basename } from 'node:path';
import { checkEnding } from './checks.mjs';
import { DemoFailure } from './failure.mjs';
import { admit, meet, settle } from './meetings.mjs';
import {
  counted,
  heading,
  say,
  showAnswer,
  showCheck,
  showCommand,
  showMeeting,
} from './narration.mjs';
import { Replica } from './replica.mjs';
import { reportOf, rowPrefix, seatKey, stockKey } from './reports.mjs';

/**
 * @typedef {import('./input.mjs').Input} Input
 * @typedef {Record<'office' | 'kiosk' | 'pier' | 'van' | 'ferry', Replica>} Cast
 */

const openingStock = 5;

/**
 * @param {import('./workspace.mjs').Workspace} workspace
 * @param {Input} input
 */
export async function tellStory(workspace, input) {
  const [office, kiosk, pier, van, ferry] = ['office', 'kiosk', 'pier', 'van', 'ferry'].map(
    (name) => new Replica(workspace, name),
  );
  const cast = { office, kiosk, pier, van, ferry };
  const survivors = [kiosk, pier, van, ferry];

  // A dry run comes first, so that a bad file fails before the story starts.
  await office.json('init', '--name', office.name);
  const { rows: fileRows } = await office.json(...importing(input), '--dry-run');

  await formSpace(cast);
  const { importedSha256, slot } = await loadFile(cast, input);
  const writes = await writeApart(cast);
  await loseOffice(cast);
  const reports = await carryOn(survivors, slot);
  conclude(checkEnding({ fileRows, importedSha256, openingStock, ...writes }, reports));
}

/** @param {Cast} cast */
async function formSpace(cast) {
  const { office, ...newcomers } = cast;
  heading('1. A ferry company has five replicas, and only two are ever in contact');
  say('Each command is a real process. To meet, one replica serves and another visits it.');
  showCommand(office, 'init', '--name', 'office');
  showCommand(office, 'invite');
  showCommand(office, 'serve', '--listen', '127.0.0.1:0');
  showCommand(cast.kiosk, 'join', 'TOKEN', 'ADDRESS', '--name', 'kiosk');
  for (const newcomer of Object.values(newcomers)) await admit(newcomer, office);
  const { syncs } = await settle(Object.values(cast));

  const { members } = await office.status();
  const voters = members.filter(({ weight }) => weight === 1).map(({ name }) => name);
  if (voters.length !== Object.keys(cast).length) {
    throw new DemoFailure(`Every replica should vote, but the voters are ${voters.join(', ')}.`);
  }
  say(`The others join likewise. After ${counted(syncs, 'sync')}, all vote: ${voters.join(', ')}.`);
}

/**
 * @param {Cast} cast
 * @param {Input} input
 */
async function loadFile(cast, input) {
  const { office, ferry } = cast;
  heading('2. The office loads a table and counts its stock, offline');
  showCommand(office, 'import', basename(input.file), '--key', input.column, '--prefix', rowPrefix);
  const { written, status } = await office.json(...importing(input));
  showAnswer(`${counted(written, 'row')}, ${status}`);
  const { sha256 } = await office.fingerprint(rowPrefix);
  await write(office, 'put', stockKey, String(openingStock));
  say('TENTATIVE means on disk and readable here, but not final. Status says what is missing:');
  await showStatus(office);

  say('Votes travel with the data, so a majority never has to be connected at once.');
  showCommand(office, 'sync', 'ADDRESS');
  const { slot } = await settle(Object.values(cast), showMeeting);
  say('COMMITTED means final, in the same order everywhere. The ferry has the rows for good:');
  const firstRow = ['list', rowPrefix, '--committed', '--limit', '1'];
  showCommand(ferry, ...firstRow);
  showAnswer(await ferry.text(...firstRow));
  return { importedSha256: sha256, slot };
}

/** @param {Cast} cast */
async function writeApart({ kiosk, pier, van }) {
  heading(`3. Apart, they book one seat twice and oversell the ${openingStock} ponchos`);
  /** @type {(seller: Replica, guest: string) => Promise<{ id: string, guest: string }>} */
  const book = async (seller, guest) => ({
    id: await write(seller, 'put', seatKey, guest, '--if-absent'),
    guest,
  });
  /** @type {(seller: Replica, amount: number) => Promise<{ id: string, amount: number }>} */
  const sell = async (seller, amount) => ({
    id: await write(seller, 'add', stockKey, '--by', String(-amount), '--min', '0'),
    amount,
  });
  const bookings = [await book(kiosk, 'Amara'), await book(van, 'Bo')];
  const sales = [await sell(kiosk, 3), await sell(van, 4), await sell(pier, 1)];
  say('Each write meets its condition where it was made. They cannot all stand.');
  return { bookings, sales };
}

/** @param {Cast} cast */
async function loseOffice({ office, kiosk, van, ferry }) {
  heading('4. The vote splits, and the office is lost for good');
  showMeeting(van, ferry, await meet(van, ferry));
  showMeeting(kiosk, office, await meet(kiosk, office, 'SIGKILL'));
  office.deleteDirectory();
  say(`Each pair has voted for the writes it knows. Then the office floods: its process gets
    SIGKILL and its directory is deleted. Its last vote lives on in the kiosk.`);
  const { waitingFor } = await showStatus(kiosk);
  if (waitingFor.includes(office.name)) {
    throw new DemoFailure('The office should have voted before it was lost, but had not.');
  }
}

/**
 * @param {Replica[]} survivors
 * @param {number} sinceSlot
 */
async function carryOn(survivors, sinceSlot) {
  heading('5. The other four carry on, a pair at a time');
  await settle(survivors, showMeeting);
  const reports = await Promise.all(survivors.map((replica) => reportOf(replica, sinceSlot)));
  const [{ seat, stock }] = reports;
  say(`Decided: ${seat} has the seat, and the stock is ${stock}.`);
  say(`REJECTED means that a write's condition failed at its place in the final order. The
    writer keeps the write and the reason, so nothing is lost silently:`);
  for (const replica of survivors.filter((_, index) => reports[index].rejections > 0)) {
    showCommand(replica, 'rejections');
    for (const { id, reason } of await replica.jsonLines('rejections'))
      showAnswer(`${id} ${reason}`);
  }
  return reports;
}

/** @param {import('./checks.mjs').Check[]} checks */
function conclude(checks) {
  heading('6. Checks, on what each survivor reports');
  for (const check of checks) showCheck(check);
  const failures = checks.filter(({ holds }) => !holds).length;
  if (failures > 0) throw new DemoFailure(`${failures} of ${checks.length} checks failed.`);
  heading(`All ${checks.length} checks passed.`);
}

/** @param {Input} input */
function importing({ file, column }) {
  return ['import', file, `--key=${column}`, '--prefix', rowPrefix];
}

/**
 * @param {Replica} replica
 * @param {string[]} args
 * @returns {Promise<string>} The write's id.
 */
async function write(replica, ...args) {
  showCommand(replica, ...args);
  const { id, status } = await replica.json(...args);
  showAnswer(`${id} ${status}`);
  return id;
}

/** @param {Replica} replica */
async function showStatus(replica) {
  showCommand(replica, 'status');
  const status = await replica.status();
  showAnswer(status.summary);
  return status;
}
