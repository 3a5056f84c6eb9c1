export type Field = string | number | readonly string[] | undefined;

/** Header fields by lower-case name, as Node gives them for a request or a response. */
export type Fields = Readonly<Record<string, Field>>;

/** A field's lines as one value (RFC 9110 §5.3). */
export function combined(field: Field): string | undefined {
  if (field === undefined) return undefined;
  return (typeof field === 'object' ? field.join(', ') : String(field)).trim();
}

/** Splits text at the separators that stand outside quotes, and trims the parts. */
export function splitUnquoted(text: string, separator: ',' | ';'): string[] {
  const parts: string[] = [];
  let start = 0;
  let quoted = false;
  for (let at = 0; at < text.length; at++) {
    if (text[at] === '"') quoted = !quoted;
    else if (quoted && text[at] === '\\') at++;
    else if (!quoted && text[at] === separator) {
      parts.push(text.slice(start, at).trim());
      start = at + 1;
    }
  }
  return [...parts, text.slice(start).trim()];
}

/** The members of a list (RFC 9110 §5.6.1). Empty ones don't count. */
export function membersOf(field: Field): string[] {
  return splitUnquoted(combined(field) ?? '', ',').filter((member) => member !== '');
}

/** A list of field names, in lower case. */
export function namesIn(field: Field): string[] {
  return membersOf(field).map((name) => name.toLowerCase());
}
