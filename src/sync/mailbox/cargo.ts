// Gives each service its parcels in a mailbox or a bundle.
import { Reader, Writer } from '../../base/codec.ts';
import { limits } from '../../base/limits.ts';
import { type Cargo, type CargoKind, maxExtensionNameBytes } from '../extension.ts';
import type { Party } from '../greeting.ts';
import { boxOf, cargoNumbers, labelled, nameOf } from '../parcels/label.ts';
import { openCargo } from '../parcels/opening.ts';
import { wrap } from '../parcels/wrapping.ts';
import type { Carrier } from './carrier.ts';
import type { Shelf } from './shelf.ts';

interface CargoSite extends Pick<Cargo, 'mailbox' | 'recipient'> {
  readonly shelf: Shelf;
  readonly carrier: Pick<Carrier, 'put' | 'delete'>;
}

export async function handleCargo(
  step: 'collect' | 'post',
  party: Party,
  site: CargoSite,
): Promise<void> {
  if (party.replica.halt !== undefined) return;
  for (const [name, handler] of party.services.parcelHandlers)
    await handler[step]?.(cargoOf(name, party, site));
}

function cargoOf(
  name: string,
  party: Party,
  { shelf, carrier, mailbox, recipient }: CargoSite,
): Cargo {
  const { replica } = party;
  return {
    mailbox,
    recipient,
    list: (kind: CargoKind) =>
      [...shelf.parcels].flatMap(([id, { label }]) =>
        label.number === cargoNumbers[kind] ? id : [],
      ),
    read: (id) =>
      shelf.read(id, (bytes, label) => {
        const reader = new Reader(openCargo(bytes, label, party), 'parcel');
        const isOwn = reader.text(maxExtensionNameBytes) === name;
        return isOwn ? reader.end(reader.bytes(limits.maxParcelBytes)) : 'foreign';
      }),
    async put(kind, contents) {
      const place = { box: boxOf(replica.space), number: cargoNumbers[kind] };
      const plain = new Writer(contents.length + 64).text(name).bytes(contents).finish();
      const { label, bytes } = labelled(
        place,
        wrap(plain, place, await replica.sealingKey(), replica.environment),
      );
      const version = await carrier.put(nameOf(label), bytes);
      shelf.add(label, { name: nameOf(label), size: bytes.length, version });
      return label.id;
    },
    async delete(id) {
      for (const copy of shelf.parcels.get(id)?.copies ?? []) await carrier.delete(copy.name);
      shelf.parcels.delete(id);
    },
  };
}
