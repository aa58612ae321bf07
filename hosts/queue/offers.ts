/** Matches what a submitter wants with what workers offer, and says why when nothing does. */
import { InputError } from "../../core/errors.ts";
import { describe, suggest } from "../../core/suggest.ts";
import { JOB_VERSION, type Offer, parseOffer } from "./format.ts";

/** What a job needs of a worker. */
export interface Requirement {
  readonly sampler: string;
  readonly fingerprint?: string;
  /** The arithmetics that would do, the best first. */
  readonly arithmetics: readonly string[];
  readonly probe?: string;
}

/** The offers that meet a requirement, all of one model; or if there are none, the reason. */
type Match = { readonly offers: readonly Offer[]; readonly reason: string };

function listed(values: readonly string[]): string {
  return [...new Set(values)].join(", ");
}

const short = (hash: string): string => hash.slice(0, 12);

/** Throws an `InputError` if the workers disagree about a model and the requirement does not say which is meant. */
export function matchOffers(texts: readonly string[], required: Requirement): Match {
  const none = (reason: string): Match => ({ offers: [], reason });
  const all = texts.flatMap((text) => parseOffer(text) ?? []);
  const name = describe(required.sampler);
  const named = all.filter(({ sampler }) => sampler === required.sampler);
  if (named.length === 0) {
    if (all.length < texts.length) return none(`Some workers use another job format than ${JOB_VERSION}.`);
    if (all.length === 0) return none('No worker is running. Start one with "halfstep work SPEC".');
    return none(
      `No worker offers ${name}. ${suggest(required.sampler, [...new Set(all.map(({ sampler }) => sampler))])}`,
    );
  }

  const theirs = listed(named.map(({ fingerprint }) => short(fingerprint)));
  const { fingerprint = named[0].fingerprint } = required;
  const same = named.filter((offer) => offer.fingerprint === fingerprint);
  if (required.fingerprint === undefined && same.length < named.length) {
    throw new InputError(`Workers offer different models as ${name} (${theirs}). Submit the spec file, to choose one.`);
  }
  if (same.length === 0) {
    return none(
      `The workers' ${name} is a different model: its fingerprint is ${theirs}, and the job's is ${
        short(fingerprint)
      }.`,
    );
  }

  const fitting = required.arithmetics.map((wanted) => same.filter(({ arithmetic }) => arithmetic === wanted))
    .find((offers) => offers.length > 0);
  if (!fitting) {
    const offered = listed(same.map(({ arithmetic }) => arithmetic));
    return none(`The job needs ${required.arithmetics.join(" or ")}, but the workers offer ${name} in ${offered}.`);
  }
  const [largest] = fitting.map(({ probe }) => fitting.filter((offer) => offer.probe === (required.probe ?? probe)))
    .sort((a, b) => b.length - a.length);
  const reason = `The workers' ${fitting[0].arithmetic} rounds differently from the job's. Use the release and the ` +
    "kind of machine that it began on.";
  return largest.length > 0 ? { offers: largest, reason: "" } : none(reason);
}
