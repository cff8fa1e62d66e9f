// The frames (RFC 9113) and header compression (RFC 7541) that a unary gRPC client needs.

export const preface = 'PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n';
export const frameHeaderBytes = 9;
export const maxFrameBytes = 16_384;
export const initialWindowBytes = 65_535;

export const types = {
  data: 0,
  headers: 1,
  reset: 3,
  settings: 4,
  ping: 6,
  goAway: 7,
  window: 8,
} as const;
export const flags = { endStream: 1, ack: 1, endHeaders: 4 } as const;

const char = String.fromCharCode;

export function uint32(value: number): string {
  return char(value >>> 24, (value >>> 16) & 255, (value >>> 8) & 255, value & 255);
}

/** As Latin-1 text, like its payload. */
export function frame(type: number, frameFlags: number, stream: number, payload: string): string {
  return uint32(payload.length * 256 + type) + char(frameFlags) + uint32(stream) + payload;
}

const postOverHttp = char(0x83, 0x86);
const lastStaticIndex = 61;

/** Spells a header out once, and then refers to it. There are too few for any to be evicted. */
export class HeaderEncoder {
  readonly #authority: string;
  readonly #table: string[] = [];

  constructor(authority: string) {
    this.#authority = authority;
  }

  request(path: string): string {
    return (
      postOverHttp +
      this.#header(':path', path) +
      this.#header(':authority', this.#authority) +
      this.#header('content-type', 'application/grpc') +
      this.#header('te', 'trailers')
    );
  }

  /** No two headers here share a value, and none is longer than 126 bytes. */
  #header(name: string, value: string): string {
    const position = this.#table.indexOf(value);
    if (position >= 0) return char(0x80 + lastStaticIndex + this.#table.length - position);
    this.#table.push(value);
    return char(0x40, name.length) + name + char(value.length) + value;
  }
}
