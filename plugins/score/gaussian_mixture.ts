import * as z from "zod/mini";
import {
  alphaAt,
  countOf,
  defaulted,
  definePlugin,
  fileOption,
  type Files,
  type FileSource,
  flattenNumbers,
  InputError,
  list,
  type Mixture,
  type Model,
  number,
  type Numbers,
  optional,
  type PluginFactory,
  readSource,
  required,
  shapeOption,
  sigmaAt,
  sizeOf,
  statedShape,
} from "../../plugin.ts";

/** The options of {@link gaussianMixture}. */
export interface GaussianMixtureOptions {
  /** One row per component: nested lists, a tensor `{ data, shape }`, or a .csv or .npy file. */
  readonly means: Exclude<Numbers, number> | FileSource;
  /** One deviation, or one per component. 0 gives the exact score of a data set. Default 1. */
  readonly stds?: number | readonly number[];
  /** One weight per component, in any unit. Default: equal. */
  readonly weights?: readonly number[];
  /** The shape of a sample, where the rows are flat. */
  readonly shape?: readonly number[];
}

interface Means {
  readonly values: Float64Array;
  readonly shape: readonly number[];
}

/** Squares of larger numbers overflow f32. */
const LARGEST = 1e12;

function toMeans(given: Numbers): Means {
  const values = flattenNumbers(given, "means");
  const [, ...row] = statedShape(given) ?? [];
  if (values.length === 0 || values.length % sizeOf(row) !== 0) {
    throw new InputError(
      `"means" must hold one row of numbers per component, received ${countOf(values.length, "value")}`,
    );
  }
  const huge = values.find((value) => Math.abs(value) > LARGEST);
  if (huge !== undefined) {
    throw new InputError(`"means" must stay within ${LARGEST}, received ${huge}. Rescale the data.`);
  }
  return { values, shape: row.length > 0 ? row : [1] };
}

async function readMeans(source: FileSource, files: Files): Promise<Means> {
  const { bytes, name } = await readSource(source, files, "means");
  const { decodeArray } = await import("../../formats/table.ts");
  // Bytes have no extension to go by, but an npy file starts with 0x93.
  return toMeans(await decodeArray(bytes, source === bytes ? `means.${bytes[0] === 0x93 ? "npy" : "csv"}` : name));
}

function toMixture(means: Means, { stds = 1, weights, shape = means.shape }: GaussianMixtureOptions): Mixture {
  const width = sizeOf(means.shape);
  const count = means.values.length / width;
  if (sizeOf(shape) !== width) {
    throw new InputError(`"shape" holds ${countOf(sizeOf(shape), "value")}, but a row of "means" has ${width}`);
  }
  const deviations = [stds].flat();
  for (
    const [field, list] of [["stds", deviations.length === 1 ? undefined : deviations], ["weights", weights]] as const
  ) {
    if (list && list.length !== count) {
      throw new InputError(`"${field}" must have one entry for each of the ${count} means, received ${list.length}`);
    }
  }
  const present = Array.from({ length: count }, (_, k) => k).filter((k) => weights?.[k] !== 0);
  if (present.length === 0) throw new InputError('"weights" must have an entry above 0');
  const total = weights?.reduce((a, b) => a + b) ?? count;
  return {
    width,
    means: present.length === count ? means.values : means.values.filter((_, i) => weights![Math.floor(i / width)] > 0),
    stds: Float64Array.from(present, (k) => deviations[k] ?? deviations[0]),
    logWeights: Float64Array.from(present, (k) => Math.log(weights?.[k] ?? 1) - Math.log(total)),
  };
}

function toModel(mixture: Mixture, shape: readonly number[]): Model {
  const { width, means, stds, logWeights } = mixture;
  const centre = new Float64Array(width);
  let [squares, variance, radius] = [0, 0, 0];
  stds.forEach((std, k) => {
    const weight = Math.exp(logWeights[k]);
    variance += weight * std * std;
    for (let j = 0; j < width; j++) {
      const mean = means[k * width + j];
      centre[j] += weight * mean;
      squares += weight * mean * mean;
      radius = Math.max(radius, Math.abs(mean) + 7 * std);
    }
  });
  const offset = centre.reduce((total, mean) => total + mean * mean, 0);
  const narrowest = stds.reduce((a, b) => Math.min(a, b));
  return {
    shape,
    exact: true,
    radius,
    secondMoment: squares + width * variance,
    // A run starts from noise with no trace of the data. That errs by offset / sigma and by (spread / sigma)^2.
    range: {
      max: Math.max(80, 200 * Math.sqrt(offset), 20 * Math.sqrt(Math.max(0, squares - offset) + variance)),
      min: narrowest > 0 ? Math.max(1e-9, Math.min(0.002, narrowest / 50)) : 0.002,
    },
    // Keeps one call on a large data set short enough for progress and cancellation to stay prompt.
    batchRows: means.length > 2 ** 16 ? Math.max(16, 2 ** 28 / means.length) : undefined,
    lipschitz: (level) => 1 / ((alphaAt(level) * narrowest) ** 2 + sigmaAt(level) ** 2),
    bind: (ops) => ({ x, levels, quantity }) => ops.mixture(x, levels, mixture, quantity),
  };
}

function isFile(means: unknown): means is FileSource {
  return typeof means === "string" || means instanceof URL || means instanceof Uint8Array;
}

const deviation = number({ min: 0, max: LARGEST });

/**
 * The exact score of a mixture of round Gaussians, at every level and under any process.
 *
 * @example
 * ```ts
 * import { gaussianMixture } from "@halfstep/diffusion";
 * const twoBlobs = gaussianMixture({ means: [[-2, 0], [2, 0]], stds: 0.5, weights: [1, 3] });
 * ```
 */
export const gaussianMixture: PluginFactory<"score", GaussianMixtureOptions> = definePlugin({
  role: "score",
  type: "gaussian-mixture",
  summary: "The exact score of a Gaussian mixture, or of a data set",
  options: z.strictObject({
    means: required(
      z.union([
        fileOption,
        z.custom<Exclude<Numbers, number>>(
          (value) => typeof value === "object" && value !== null,
          "must be a list of rows",
        ).check(z.meta({ type: "array" })),
      ]),
      "One row per component, or a .csv or .npy file",
    ),
    stds: defaulted(
      z.union([deviation, list(deviation, { min: 1 })]),
      1,
      "One deviation, or one per component; 0 gives a data set's exact score",
    ),
    weights: optional(list(number({ min: 0, max: 1e300 })), "One per component; equal if left out"),
    shape: optional(shapeOption, "The shape of a sample, where the rows are flat"),
  }),
  create(options) {
    const build = (means: Means): Model => toModel(toMixture(means, options), options.shape ?? means.shape);
    const { means } = options;
    if (isFile(means)) return { load: async (files) => build(await readMeans(means, files)) };
    // A copy, so that changing the caller's array cannot reach the back ends' caches.
    const { values, shape } = toMeans(means);
    const model = build({ values: values.slice(), shape });
    return { load: () => model };
  },
});
