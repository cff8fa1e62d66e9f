// Stands in for the modules that a browser's replica never uses: see scripts/browser.mjs.

/** Only Node warns of a signal with many listeners. */
export function setMaxListeners(): void {}

/** A browser cannot subscribe to a counter, so this check never has anything to do. */
export class Subscriptions {
  review(): never[] {
    return [];
  }
}

function absent(): never {
  throw new Error('This is not part of quorate/browser.');
}

export {
  absent as checkIntersection,
  absent as gossip,
  absent as joinWard,
  absent as parseSpec,
  absent as connectOnDemand,
  absent as issueInvitation,
  absent as redeemInvitation,
  absent as withSessionGuarantees,
};

/** A browser reads no mailbox, and goes by what members announce. */
export async function noteAgreement(): Promise<void> {}
export const noteSoftware: () => Promise<void> = noteAgreement;
