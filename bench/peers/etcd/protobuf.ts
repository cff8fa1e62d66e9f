// As much of Protocol Buffers as etcd's key-value calls need. Bytes are held as Latin-1 text, which
// suits keys and values of letters and digits and spares the client a buffer for each field.

function varint(value: number): string {
  let text = '';
  let rest = value;
  for (; rest >= 128; rest = Math.floor(rest / 128))
    text += String.fromCharCode((rest % 128) + 128);
  return text + String.fromCharCode(rest);
}

export function numberField(field: number, value: number): string {
  return varint(field * 8) + varint(value);
}

export function bytesField(field: number, bytes: string): string {
  return varint(field * 8 + 2) + varint(bytes.length) + bytes;
}

/** A message that is decoded as far as it is read. Absent fields have their defaults. */
export class Message {
  readonly #bytes: string;
  #offset = 0;

  constructor(bytes: string) {
    this.#bytes = bytes;
  }

  /** Exact up to 2^53. Larger ones, such as member ids, are rounded. */
  number(field: number): number {
    return Number(this.#values(field)[0] ?? 0);
  }

  bytes(field: number): string {
    return String(this.#values(field)[0] ?? '');
  }

  message(field: number): Message {
    return new Message(this.bytes(field));
  }

  messages(field: number): Message[] {
    return this.#values(field).map((bytes) => new Message(String(bytes)));
  }

  #values(field: number): (number | string)[] {
    const values: (number | string)[] = [];
    for (this.#offset = 0; this.#offset < this.#bytes.length; ) {
      const tag = this.#varint();
      const number = this.#varint();
      const isBytes = tag % 8 === 2;
      if (!isBytes && tag % 8 !== 0) throw new Error(`etcd sent a field of wire type ${tag % 8}.`);
      if (tag >> 3 === field)
        values.push(isBytes ? this.#bytes.slice(this.#offset, this.#offset + number) : number);
      if (isBytes) this.#offset += number;
    }
    return values;
  }

  #varint(): number {
    let value = 0;
    for (let scale = 1; this.#offset < this.#bytes.length; scale *= 128) {
      const byte = this.#bytes.charCodeAt(this.#offset++);
      value += (byte % 128) * scale;
      if (byte < 128) break;
    }
    return value;
  }
}
