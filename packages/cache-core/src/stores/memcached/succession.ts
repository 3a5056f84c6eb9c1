import type { Roster, View } from './roster.js';

/** What each server that answered holds, by address. */
export type Survey = ReadonlyMap<string, Roster | undefined>;

export const addressesOf = (view: View): string[] => view.map(([address]) => address);

/** Any two quorums share a server: they have over half of `all`, or half and the first. */
export function isQuorum(some: readonly string[], all: View): boolean {
  const present = addressesOf(all).map((address) => some.includes(address));
  const count = present.filter(Boolean).length;
  return count * 2 > all.length || (count * 2 === all.length && present[0] === true);
}

/** The newest roster, if the survey proves that no view was ever used that it doesn't list. */
export function provenRoster(survey: Survey, all: View): Roster | undefined {
  const rosters = [...survey.values()].filter((roster) => roster !== undefined);
  const newest = rosters.find((roster) => rosters.every((other) => roster.continues(other)));
  if (!newest) return undefined;
  const witnesses = [...survey.keys()].filter((address) => survey.get(address));
  const members = addressesOf(newest.view);
  // A member that has lost its copy may have been the only one to know of a later view.
  if (members.some((address) => survey.has(address) && !witnesses.includes(address))) return undefined;
  return isQuorum(witnesses, all) || members.every((address) => witnesses.includes(address))
    ? newest
    : undefined;
}

/** Whether a process can go along with another's view, though it might reach more servers itself. */
export function canFollow(view: View, survey: Survey, all: View): boolean {
  const members = addressesOf(view);
  return members.every((address) => survey.has(address)) && isQuorum(members, all);
}
