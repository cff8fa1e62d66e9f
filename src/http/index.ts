export { HttpApi, type HttpOptions, type RequestRecord } from './api.ts';
export { type HttpLimits, httpLimits } from './limits.ts';
export { type TokenInfo, type TokenOptions, Tokens } from './tokens.ts';
