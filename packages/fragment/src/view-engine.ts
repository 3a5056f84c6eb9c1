/** A view engine, for Express's `app.engine()`. */
export type ViewEngine = (
  path: string,
  locals: object,
  done: (error: Error | null, html?: string) => void,
) => void;
