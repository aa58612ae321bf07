/** From a loaded pipeline and a run's options to all that the driver needs, with every check on the way. */
import * as Effect from "effect/Effect";
import * as Option from "effect/Option";
import type * as Scope from "effect/Scope";
import { Backend, type Values } from "../backend.ts";
import { type Conditioning, entryShapes, resolveConditioning } from "../conditioning.ts";
import { type HalfstepError, InputError } from "../errors.ts";
import { LIMITS, refusePast, sizeOf } from "../limits.ts";
import type { StageContext } from "../stages.ts";
import { attempt } from "./bridges.ts";
import type { Run } from "./driver.ts";
import { checkEditable, decodeRows, encodeEdit } from "./latents.ts";
import { planRun } from "./plan.ts";
import type { LoadedPipeline } from "./program.ts";
import { encodePrompts } from "./prompts.ts";
import { type BackendName, type RunOptions, type Shapes, shapeStatedBy, toRequest } from "./request.ts";

/** A sample's shapes: from the run's `shape`, else its start or image, and from the lengths of its conditioning. */
function settleShapes({ model, coder }: LoadedPipeline, options: RunOptions, conditioning: Conditioning): Shapes {
  const toData = (shape: readonly number[]): readonly number[] => coder?.dataShape?.(shape) ?? shape;
  const toLatent = (shape?: readonly number[]): typeof shape => shape && (coder?.latentShape?.(shape) ?? shape);
  const latentShape = model.shapeFor?.({
    shape: toLatent(options.shape) ?? shapeStatedBy(options.start, model.shape) ??
      toLatent(shapeStatedBy(options.image, toData(model.shape))),
    conditioning: entryShapes(conditioning, model.inputs ?? {}),
  }) ?? model.shape;
  const shape = toData(latentShape);
  if (options.shape && `${options.shape}` !== `${shape}`) {
    throw new InputError(`"shape" is [${options.shape.join(", ")}], but this model makes [${shape.join(", ")}].`);
  }
  refusePast(Math.max(sizeOf(shape), sizeOf(latentShape)), LIMITS.dimension, "values per sample", 'Check "shape".');
  return { shape, latentShape };
}

/** Checks a run against its pipeline, and opens its back end. A plan encodes nothing that it can do without. */
export function* prepareRun(
  loaded: LoadedPipeline,
  options: RunOptions,
  planning: boolean,
  backendNamed: (name: BackendName) => Backend | Promise<Backend>,
): Effect.gen.Return<Run, HalfstepError, Scope.Scope> {
  const { model, encode, coder, noise } = loaded;
  const prompted = (["prompt", "negativePrompt"] as const).find((key) => options[key] !== undefined);
  if (prompted && !encode) {
    throw new InputError(`"${prompted}" needs an "encoder", and this sampler has none: its model takes no prompt.`);
  }
  const warnings = new Set(loaded.warnings);
  if (options.image !== undefined && coder?.fit) {
    const { image, mask, shape } = options;
    options = { ...options, ...coder.fit({ image, mask, shape }, (line) => void warnings.add(line)) };
  }
  const conditioned = model.inpainting === "conditioned";
  if (conditioned && !planning && options.mask === undefined) {
    throw new InputError('This model only inpaints: give it an "image" and a "mask".');
  }
  let conditioning = { ...loaded.conditioning, ...options.conditioning };
  let shapes: Shapes = { shape: coder?.dataShape?.(model.shape) ?? model.shape, latentShape: model.shape };
  const stage = <A>(act: (context: StageContext) => Promise<A>): Effect.Effect<A, HalfstepError> =>
    attempt((signal) => act({ ...shapes, signal, warn: (line) => void warnings.add(line) }));
  const encodeAll = (samples?: number): Effect.Effect<unknown, HalfstepError> =>
    stage(async (context) => {
      const encoded = await encodePrompts(encode!, { ...options, samples }, model.inputs ?? {}, context);
      conditioning = { ...loaded.conditioning, ...encoded, ...options.conditioning };
    });
  const conditionsFor = (run: { first: number; samples: number }, lenient: boolean): Run["conditionsAt"] => {
    const inputs = Object.entries(model.inputs ?? {})
      .filter(([name, input]) => !lenient || name in conditioning || input.default);
    const missing = inputs.find(([name, input]) => !(name in conditioning) && !input.default && !input.need);
    if (missing && encode && options.prompt === undefined) throw new InputError('"prompt" is missing.');
    return resolveConditioning(conditioning, Object.fromEntries(inputs), run);
  };

  // An encoder may be slow, so it runs after the other checks, unless it is what decides the shape.
  const early = prompted && !options.shape && sizeOf(model.shape) === 0;
  if (early) yield* encodeAll(options.samples);
  shapes = settleShapes(loaded, options, conditioning);
  let request = toRequest(options, shapes);
  if (coder) checkEditable(coder, request);
  let program = loaded.program(request);
  const choice = options.backend ?? Option.getOrUndefined(yield* Effect.serviceOption(Backend)) ?? "auto";
  const backend = typeof choice === "string" ? yield* attempt(() => backendNamed(choice)) : choice;
  const kernels = yield* backend.open;
  const plan = planRun(loaded, program, request, backend, kernels);
  if (prompted && !early && !planning) yield* encodeAll(request.samples);
  // The cost does not depend on the conditioning, so a plan does not insist on a required input.
  const conditionsAt = conditionsFor(request, planning && (!options.conditioning || encode !== undefined));

  const { image } = request;
  if (coder && image && !planning) {
    request = yield* stage((context) => encodeEdit(coder, request, conditioned, context));
    program = loaded.program(request);
  }
  const size = sizeOf(shapes.shape);
  const decode = (latents: Values, offset: number, count: number): Effect.Effect<Values, HalfstepError> =>
    // An edit of no steps gives back the image itself, which no round trip through latents would.
    image && program.steps === 0
      ? Effect.succeed(
        new (latents.constructor as Float32ArrayConstructor)(count * size)
          .map((_, i) => image[(offset * size + i) % image.length]),
      )
      : stage((context) => decodeRows(coder!, latents, context));
  return {
    program,
    request,
    kernels,
    noise,
    conditionsAt,
    plan,
    warnings,
    decode: coder && !options.latents ? decode : undefined,
  };
}
