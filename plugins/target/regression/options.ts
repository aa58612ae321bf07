import * as z from "zod/mini";
import { fileOption, type FileSource, LIMITS, list, number, optional, required, whole } from "../../../plugin.ts";

/** The options that the regressions share. */
export interface RegressionOptions {
  /** A CSV file, or in code an object with a list for each column. Text is a category, and `null` is missing. */
  readonly data: FileSource | Readonly<Record<string, ArrayLike<number | boolean | string | null>>>;
  /** The column to explain, by name or by position from 0. */
  readonly response: string | number;
  /** The columns that explain it, in the order of their coefficients. Default: all the others. */
  readonly columns?: readonly (string | number)[];
  /**
   * The deviation of every coefficient's Gaussian prior, in the data's own units. Default: 10, or a prior that is
   * scaled to the data where 10 would sway the fit.
   */
  readonly priorStd?: number;
  /** Whether a constant term comes first, under the same prior. Default true. */
  readonly intercept?: boolean;
}

/** The options of `linearRegression`. */
export interface LinearRegressionOptions extends RegressionOptions {
  /** The noise's deviation, if it is known. Otherwise it is sampled, and follows the coefficients as `sigma`. */
  readonly noiseStd?: number;
  /** The scale of the half-normal prior on a sampled `sigma`. Default: 2.5 times the response's root mean square. */
  readonly noisePriorStd?: number;
}

/** The `priorStd` of a regression that gives none. */
export const DEFAULT_PRIOR_STD = 10;

/** A deviation whose square, and the inverse of that, stay far inside f64. */
export const deviationOption: z.ZodMiniNumber<number> = number({ above: 0, min: 1e-30, max: 1e30 });

const column = z.union([z.string(), whole({ min: 0 })]);

const columnsOption = z.custom<Record<string, ArrayLike<number | boolean | string | null>>>(
  (value) => typeof value === "object" && value !== null && !Array.isArray(value),
  "must be an object with a list for each column",
).check(z.meta({ type: "object" }));

/** The schema of one of the options. */
type Schema<Key extends keyof RegressionOptions> = z.ZodMiniType<
  Required<RegressionOptions>[Key],
  Required<RegressionOptions>[Key]
>;

/** The schemas of `RegressionOptions`. */
export const regressionOptions: {
  readonly data: Schema<"data">;
  readonly response: Schema<"response">;
  readonly columns: z.ZodMiniOptional<Schema<"columns">>;
  readonly priorStd: z.ZodMiniOptional<Schema<"priorStd">>;
  readonly intercept: z.ZodMiniOptional<Schema<"intercept">>;
} = {
  data: required(z.union([fileOption, columnsOption]), "A CSV file, or an object with a list for each column"),
  response: required(column, "The column to explain, by name or by position from 0"),
  columns: optional(list(column, { max: LIMITS.parameters }), "The columns that explain it; all others if left out"),
  priorStd: optional(
    deviationOption,
    "The deviation of each coefficient's Gaussian prior; if left out, 10 or scaled to the data",
  ),
  intercept: optional(z.boolean(), "Whether a constant term comes first; true if left out"),
};
