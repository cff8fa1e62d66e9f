export { isJson, parseJson } from '../../http/json-text.ts';
