// QuickJS in WebAssembly. Each run starts from the same bytes, and
// the imports tell it nothing, so it ends alike on every machine, also when it traps.
import { decodeUtf8, encodeUtf8 } from '../../../../base/bytes.ts';
import { sha256 } from '../../../../base/crypto.ts';
import { CannotRunError, messageOf } from '../../../../base/errors.ts';
import { limits } from '../../../../base/limits.ts';
import { cure, readEngine } from './binary.ts';
import type { Guest, Sandbox } from './guest.ts';
import { GuestFailure } from './guest.ts';
import { type Gauge, maxPages, withMeter } from './meter.ts';
import { prelude } from './prelude.ts';

/** Another build would count other steps. To use one, the format needs a new kind of procedure. */
const engineHash = '4dc2ff0d041a35fa89e2b08158c4fd4b625aafd134a297eb8da33a99f776ee21';
/** Dates, eval, regular expressions, JSON, proxies, maps, typed arrays, promises and big integers. */
const intrinsics = 0x1ff;
const pageBytes = 1 << 16;
const headroomBytes = 256 << 10;

/** Node's types leave WebAssembly out. */
interface Wasm {
  compile(bytes: Uint8Array): Promise<object>;
  Module: { imports(module: object): { module: string; name: string }[] };
  Instance: new (module: object, imports: object) => { exports: unknown };
  RuntimeError: new () => Error;
}

type Exports = Record<Gauge, { value: number }> &
  Record<
    | '_initialize'
    | 'wasm_malloc'
    | 'wasm_free'
    | `qjs_${'init2' | 'eval' | 'call' | 'new_string' | 'get_undefined' | 'is_exception'}`
    | `qjs_${'get_string_len' | 'free_cstring' | 'free_value' | 'is_job_pending' | 'execute_pending_job'}`,
    (...args: number[]) => number
  > & { memory: { buffer: ArrayBuffer; grow(pages: number): number } };

const wasm = (): Wasm => (globalThis as unknown as { WebAssembly: Wasm }).WebAssembly;

function cannotRun(why: unknown): CannotRunError {
  return new CannotRunError(
    `This replica cannot run stored procedures: ${messageOf(why).split('\n')[0]}. ${cure}`,
  );
}

export async function loadEngine(): Promise<Sandbox> {
  try {
    if (wasm() === undefined) throw new Error('there is no WebAssembly');
    const binary = await readEngine();
    if (sha256(binary) !== engineHash)
      throw new Error('its QuickJS is not the build that the others run');
    return prepare(await wasm().compile(withMeter(binary)));
  } catch (error) {
    throw cannotRun(error);
  }
}

function prepare(module: object): Sandbox {
  const imports: Record<string, Record<string, () => number>> = {};
  for (const { module: from, name } of wasm().Module.imports(module))
    imports[from] = { ...imports[from], [name]: () => 0 };
  const instantiate = (): Exports => {
    const exports = new (wasm().Instance)(module, imports).exports as Exports;
    exports.steps.value = limits.maxProcedureSteps;
    return exports;
  };

  const first = instantiate();
  first._initialize();
  first.qjs_init2(intrinsics);
  const entry = first.qjs_eval(...place(first, prelude), place(first, 'procedure')[0], 0);
  if (first.qjs_is_exception(entry)) throw new Error('its QuickJS does not start');
  // Memory never shrinks, so only an instance that has not grown can be used again.
  first.wasm_free(first.wasm_malloc(headroomBytes));
  const image = new Uint8Array(first.memory.buffer).slice();
  let idle: Exports | undefined = first;

  return {
    start(usage) {
      try {
        const engine = idle ?? instantiate();
        idle = undefined;
        const lacking = image.length - engine.memory.buffer.byteLength;
        if (lacking > 0) engine.memory.grow(lacking / pageBytes);
        new Uint8Array(engine.memory.buffer).set(image);
        engine.steps.value = limits.maxProcedureSteps - usage.steps;
        const end = (): void => {
          if (engine.memory.buffer.byteLength === image.length) idle = engine;
        };
        return { send: senderTo(engine, entry, usage), end };
      } catch (error) {
        throw cannotRun(error);
      }
    },
  };
}

/** Copies text in, with the zero that C wants after it. */
function place({ wasm_malloc, memory }: Exports, text: string): [start: number, length: number] {
  const bytes = encodeUtf8(`${text}\0`);
  const start = wasm_malloc(bytes.length);
  new Uint8Array(memory.buffer).set(bytes, start);
  return [start, bytes.length - 1];
}

function senderTo(engine: Exports, entry: number, usage: { steps: number }): Guest['send'] {
  const word = (at: number): DataView => new DataView(engine.memory.buffer, at, 4);
  const call = (message: string): string => {
    const [start, length] = place(engine, message);
    const argument = engine.qjs_new_string(start, length);
    engine.wasm_free(start);
    const cell = engine.wasm_malloc(4);
    word(cell).setUint32(0, argument, true);
    const result = engine.qjs_call(entry, engine.qjs_get_undefined(), 1, cell);
    const text = engine.qjs_is_exception(result) ? 0 : engine.qjs_get_string_len(result, cell);
    if (text === 0) throw new GuestFailure({ code: 'procedure-broken' });
    const reply = decodeUtf8(
      new Uint8Array(engine.memory.buffer, text, word(cell).getUint32(0, true)),
    );
    engine.qjs_free_cstring(text);
    for (const value of [argument, result]) engine.qjs_free_value(value);
    engine.wasm_free(cell);
    return reply;
  };
  return (message) => {
    try {
      call(message);
      while (engine.qjs_is_job_pending()) engine.qjs_execute_pending_job();
      return call('{}');
    } catch (error) {
      throw explain(error, engine);
    } finally {
      usage.steps = limits.maxProcedureSteps - Math.max(0, engine.steps.value);
    }
  };
}

/** A trap is the procedure's doing, and happens everywhere. Anything else is this machine's. */
function explain(error: unknown, { steps, depth, pages, memory }: Exports): Error {
  if (error instanceof GuestFailure) return error;
  if (!(error instanceof wasm().RuntimeError)) return cannotRun(error);
  const past = (limit: 'steps' | 'memory' | 'depth' | 'stack'): Error =>
    new GuestFailure({ code: 'procedure-limit', limit });
  if (steps.value < 0) return past('steps');
  if (pages.value > maxPages) return past('memory');
  if (pages.value * pageBytes > memory.buffer.byteLength)
    return cannotRun('the machine is out of memory');
  return past(depth.value > limits.maxProcedureDepth ? 'depth' : 'stack');
}
