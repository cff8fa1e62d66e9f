// Unary gRPC calls straight over a socket. The client shares its cores with etcd, and node:http2
// takes about five times as much CPU for a call as this does.
import type { Socket } from 'node:net';
import { dial } from '../../harness/loopback.ts';
import {
  flags,
  frame,
  frameHeaderBytes,
  HeaderEncoder,
  initialWindowBytes,
  maxFrameBytes,
  preface,
  types,
  uint32,
} from './http2.ts';
import { Message } from './protobuf.ts';

interface Call {
  readonly method: string;
  readonly request: string;
  response: string;
  resolve(response: Message): void;
  reject(error: Error): void;
}

/** Before each message: a byte for "not compressed", and the length. */
const prefixBytes = 5;
const receiveWindowBytes = 16 << 20;

export class Grpc {
  readonly #socket: Socket;
  readonly #headers: HeaderEncoder;
  readonly #sent = new Map<number, Call>();
  #unsent: Call[] = [];
  #output = preface + frame(types.settings, 0, 0, '');
  #input: Buffer = Buffer.alloc(0);
  #nextStream = 1;
  #sendWindow = initialWindowBytes;
  #receiveWindow = initialWindowBytes;
  #isFlushDue = false;
  #failure: Error | undefined;

  constructor(url: string) {
    const { host, port } = new URL(url);
    this.#headers = new HeaderEncoder(host);
    this.#socket = dial(Number(port))
      .on('data', (chunk: Buffer) => this.#receive(chunk))
      .on('error', (error) => this.#fail(error))
      .on('close', () => this.#fail(new Error('The connection to etcd ended.')));
  }

  /** `method` is a service and a call of etcd's rpc.proto, such as `KV/Put`. */
  call(method: string, message: string): Promise<Message> {
    return new Promise((resolve, reject) => {
      if (this.#failure) throw this.#failure;
      const request = `\0${uint32(message.length)}${message}`;
      if (request.length > maxFrameBytes) throw new RangeError('A request must fit in one frame.');
      this.#unsent.push({ method, request, response: '', resolve, reject });
      this.#flushSoon();
    });
  }

  close(): void {
    this.#socket.destroy();
  }

  /** The calls that one batch of answers sets off go out in one write. */
  #flushSoon(): void {
    if (this.#isFlushDue) return;
    this.#isFlushDue = true;
    setImmediate(() => this.#flush());
  }

  #flush(): void {
    this.#isFlushDue = false;
    if (this.#receiveWindow < receiveWindowBytes / 2) {
      this.#output += frame(types.window, 0, 0, uint32(receiveWindowBytes - this.#receiveWindow));
      this.#receiveWindow = receiveWindowBytes;
    }
    let count = 0;
    for (const call of this.#unsent) {
      if (call.request.length > this.#sendWindow) break;
      this.#send(call);
      count++;
    }
    this.#unsent = this.#unsent.slice(count);
    if (this.#output !== '') this.#socket.write(this.#output, 'latin1');
    this.#output = '';
  }

  #send(call: Call): void {
    const stream = this.#nextStream;
    this.#nextStream += 2;
    this.#sendWindow -= call.request.length;
    this.#sent.set(stream, call);
    const headers = this.#headers.request(`/etcdserverpb.${call.method}`);
    this.#output += frame(types.headers, flags.endHeaders, stream, headers);
    this.#output += frame(types.data, flags.endStream, stream, call.request);
  }

  #receive(chunk: Buffer): void {
    const input = this.#input.length === 0 ? chunk : Buffer.concat([this.#input, chunk]);
    let start = 0;
    while (start + frameHeaderBytes <= input.length) {
      const end = start + frameHeaderBytes + input.readUIntBE(start, 3);
      if (end > input.length) break;
      const payload = input.subarray(start + frameHeaderBytes, end);
      this.#handle(
        input.readUInt8(start + 3),
        input.readUInt8(start + 4),
        input.readUInt32BE(start + 5),
        payload,
      );
      start = end;
    }
    this.#input = input.subarray(start);
    this.#flushSoon();
  }

  #handle(type: number, frameFlags: number, stream: number, payload: Buffer): void {
    const call = this.#sent.get(stream);
    if (type === types.data) {
      this.#receiveWindow -= payload.length;
      if (call) call.response += payload.toString('latin1');
    } else if (type === types.reset || (type === types.headers && frameFlags & flags.endStream)) {
      this.#sent.delete(stream);
      // A call that fails ends without a message, so the trailers need no decoding.
      if (call?.response) call.resolve(new Message(call.response.slice(prefixBytes)));
      else call?.reject(new Error(`etcd refused ${call.method}. It may be overloaded.`));
    } else if (type === types.window && stream === 0) this.#sendWindow += payload.readUInt32BE();
    else if (type === types.goAway) this.close();
    else if (type === types.ping && !(frameFlags & flags.ack))
      this.#output += frame(type, flags.ack, 0, payload.toString('latin1'));
    else if (type === types.settings && !(frameFlags & flags.ack))
      this.#output += frame(type, flags.ack, 0, '');
  }

  #fail(error: Error): void {
    this.#failure ??= error;
    for (const call of [...this.#sent.values(), ...this.#unsent]) call.reject(this.#failure);
    this.#sent.clear();
    this.#unsent = [];
  }
}
