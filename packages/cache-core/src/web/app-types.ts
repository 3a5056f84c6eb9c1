import type { IncomingMessage, ServerResponse } from 'node:http';
// eslint-disable-next-line @typescript-eslint/ban-ts-comment
/** @ts-ignore The app may lack these types. Only a comment of this form is kept in the declarations. */
import type { Request, Response } from 'express';

/** A type whose package is missing counts as `any`. */
type IfInstalled<Type, Otherwise> = [unknown] extends [Type] ? Otherwise : Type;

// TypeScript can't infer these from `app.get(path, middleware)`, so they are the factories' defaults.

/** What a callback gets unless it says otherwise: Express's request, if the app has Express's types. */
export type AppRequest = IfInstalled<Request, IncomingMessage>;

export type AppResponse = IfInstalled<Response, ServerResponse>;
