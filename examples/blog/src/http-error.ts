import { STATUS_CODES } from 'node:http';

export class HttpError extends Error {
  constructor(readonly status: number) {
    super(STATUS_CODES[status]);
  }
}
