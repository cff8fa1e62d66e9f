/**
 * Runs in the engine before any procedure, and gives the one function that the host calls. Every
 * character of it moves the count of steps, so it is part of the protocol and may never change.
 */
export const prelude = `'use strict';
(() => {
  const { parse, stringify } = JSON;
  const compile = eval;
  const refuse = (what) => () => { throw new Error(what + ' differs between replicas; pass it in the arguments'); };
  Math.random = refuse('Math.random()');
  Date.now = refuse('The time');
  globalThis.Date = Date.prototype.constructor = new Proxy(Date, {
    apply: Date.now,
    construct: (target, args, kind) => args.length ? Reflect.construct(target, args, kind) : refuse('The time')(),
  });
  let requests = [], readers = [], ending;
  const write = (request) => void requests.push(stringify(request));
  const read = (request) => new Promise((resolve) => { write(request); readers.push(resolve); });
  const tx = Object.freeze({
    get: (get) => read({ get }),
    list: (list = {}) => read({ list }),
    put: (put, value) => write({ put, value }),
    delete: (key) => write({ delete: key }),
    add: (add, by, limits) => write({ ...limits, add, by }),
    patch: (patch, set, unset) => write({ patch, set, unset }),
  });
  const run = async ({ source, args }) => {
    const body = compile('"use strict";(' + source + '\\n)');
    if (typeof body !== 'function') throw new TypeError('the source is not a function');
    return args && stringify(await body(tx, args[0]));
  };
  const describe = (error) => {
    try { return error instanceof Error && error.name === 'Error' ? String(error.message) : String(error); }
    catch { return 'something that has no text'; }
  };
  return (text) => {
    const message = parse(text);
    if (message.start) {
      run(message.start).then(
        (result) => { ending = '"result":[' + (result ?? '') + '],'; },
        (error) => { ending = '"error":' + stringify(describe(error).slice(0, 500)) + ','; },
      );
    } else if (message.answers) {
      readers.splice(0).forEach((resolve, index) => resolve(message.answers[index][0]));
    } else return '{' + (ending ?? '') + '"requests":[' + requests.splice(0).join() + ']}';
    return '';
  };
})()`;
