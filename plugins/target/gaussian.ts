import * as z from "zod/mini";
import {
  countOf,
  defaulted,
  definePlugin,
  type Density,
  InputError,
  LIMITS,
  list,
  optional,
  type PluginFactory,
  required,
  type Target,
} from "../../plugin.ts";
import { namesFor, namesOption } from "./names.ts";

/** The options of {@link gaussian}. */
export interface GaussianOptions {
  /** The mean. */
  readonly mean: readonly number[];
  /** A symmetric, positive definite matrix; or a variance for each parameter, or one for all. Default 1. */
  readonly covariance?: number | readonly number[] | readonly (readonly number[])[];
  /** The parameters' names. Default x0, x1 and so on. */
  readonly names?: readonly string[];
}

/** The full matrix, checked for its size and symmetry. */
function matrixOf(covariance: NonNullable<GaussianOptions["covariance"]>, d: number): Float64Array {
  const rows = typeof covariance === "number" ? Array<number>(d).fill(covariance) : covariance;
  if (rows.length !== d || rows.some((row) => typeof row !== "number" && row.length !== d)) {
    throw new InputError(
      `"covariance" must be ${d} by ${d}, or ${countOf(d, "variance")}, since "mean" has ${countOf(d, "value")}`,
    );
  }
  const entry = (i: number, j: number, row = rows[i]): number => typeof row === "number" ? i === j ? row : 0 : row[j];
  return new Float64Array(d * d).map((_, at) => {
    const [i, j] = [Math.floor(at / d), at % d];
    const [below, above] = [entry(i, j), entry(j, i)];
    // The tolerance admits a matrix that was computed in f32.
    if (!(Math.abs(below - above) > 1e-6 * Math.sqrt(Math.abs(entry(i, i) * entry(j, j))))) return (below + above) / 2;
    throw new InputError(`"covariance" is not symmetric: [${i}][${j}] is ${below}, but [${j}][${i}] is ${above}`);
  });
}

const numbers: z.ZodMiniType<readonly number[], readonly number[]> = list(z.number(), {
  min: 1,
  max: LIMITS.parameters,
});

/**
 * A Gaussian. Whitening makes it a unit one, so its samples show an integrator's bias and nothing else.
 *
 * @example
 * ```ts
 * import { gaussian, pipeline } from "@halfstep/diffusion";
 * const target = gaussian({ mean: [1, -2], covariance: [[4, 1], [1, 1]] });
 * const { data } = await pipeline({ target }).sample({ samples: 1000 });
 * ```
 */
export const gaussian: PluginFactory<"target", GaussianOptions> = definePlugin({
  role: "target",
  type: "gaussian",
  summary: "A Gaussian with any mean and covariance",
  options: z.strictObject({
    mean: required(numbers, "The mean"),
    covariance: defaulted(
      z.union([z.number(), numbers, list(numbers, { max: LIMITS.parameters })]),
      1,
      "A positive definite matrix, a variance for each parameter, or one for all",
    ),
    names: optional(namesOption, "The parameters' names"),
  }),
  create(options): Target {
    const centre = Float64Array.from(options.mean);
    const d = centre.length;
    const [covariance, names] = [matrixOf(options.covariance, d), namesFor(d, options.names)];
    return {
      async load(): Promise<Density> {
        const { cholesky, crossProduct, diagonal, product, solveLower, transposed } = await import(
          "./tuning/algebra.ts"
        );
        const lower = cholesky(covariance, d);
        if (typeof lower === "number") {
          const variance = covariance[lower * d + lower];
          const cause = variance > 0
            ? `row ${lower} (from 0) is correlated with those before it by 1 or more. Lower its covariances`
            : `the variance in row ${lower} (from 0) is ${variance}. Make it positive`;
          throw new InputError(`The target's "covariance" is not positive definite: ${cause}.`);
        }
        return {
          shape: [d],
          names,
          form: "gaussian",
          guess: { centre, axes: transposed(lower, d) },
          gradient(points): Float64Array {
            const inverse = solveLower(lower, diagonal(Array(d).fill(1)), d);
            return product(crossProduct(points.map((value, at) => centre[at % d] - value), inverse, d), inverse, d);
          },
          bind: (ops) => (z) => ops.sum([-1, z]),
        };
      },
    };
  },
});
