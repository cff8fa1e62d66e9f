import { InvalidInputError } from '../base/errors.ts';
import { quoted } from '../base/words.ts';

export class NoJobError extends InvalidInputError {
  constructor(id: string) {
    super(
      `There is no job ${quoted(id)} here. Check the id, or sync with the member that submitted it.`,
    );
  }
}
