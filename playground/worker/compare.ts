/** Runs both samplers from the same noise, and measures each against a fine solution. */
import { messageOf } from "../../core/errors.ts";
import { refusePast } from "../../core/limits.ts";
import { parseSpec } from "../../core/spec.ts";
import { distance, FINE_PREDICTOR, fineLevels } from "../../studies/fine.ts";
import { beginStudy } from "../../studies/study.ts";
import { tune } from "../../studies/tune.ts";
import { digits } from "../../hosts/digits.ts";
import {
  builtins,
  InputError,
  type OnnxOptions,
  type Pipeline,
  pipeline,
  type Plan,
  type RunOptions,
  sigmas,
} from "../../mod.ts";
import type { Frame, Job, Message, Outcome, Verdict } from "../messages.ts";
import { type Side, targetSpec, TUNED_EVALUATIONS } from "../setup.ts";
import { checkCost, checkSize } from "./budget.ts";
import { metered, record } from "./record.ts";

const PLUGINS = [...builtins, digits];
const MOST_MODEL_BYTES = 2 ** 29;
/** The fine solution has this many times a run's steps, and at least this many. */
const [REFINEMENT, LEAST_STEPS] = [4, 256];
/** The model rows that the page spends on tuning. A model of the user's may be slow. */
const TUNING_ROWS = { onnx: 2500, others: 8000 };

/** What a comparison needs from the worker. */
export interface Host {
  say(message: Message): void;
  onnxRuntime(): Promise<OnnxOptions["runtime"]>;
}

async function targetRoles({ setup, model }: Job, host: Host): Promise<Pipeline> {
  const spec = targetSpec(setup);
  if (setup.target !== "onnx") return parseSpec(spec, PLUGINS);
  if (!model) throw new InputError("Choose an ONNX model, or drop one on the page.");
  refusePast(model.size, MOST_MODEL_BYTES, "bytes of model on a page", "Copy the spec and run it outside the page.");
  const given = { model: new Uint8Array(await model.arrayBuffer()), runtime: await host.onnxRuntime() };
  return parseSpec({ ...spec, score: { ...spec.score, ...given } }, PLUGINS);
}

function whyUnmeasured({ predictor, corrector }: Pipeline): string | undefined {
  const noisy = predictor?.stochastic ? "This predictor" : corrector ? "A corrector" : undefined;
  return noisy && `${noisy} adds fresh noise, so there is no one path to measure an error against.`;
}

/** Says each sampler's outcome. Throws what goes wrong with the part that they share. */
export async function compare(job: Job, host: Host): Promise<void> {
  const { target, samples, seed, backend, sides } = job.setup;
  const shared = await targetRoles(job, host);
  const meter = { rounds: 0, rows: 0 };
  // It is given no `files`, so no path could be read even if one got this far.
  const base = pipeline({ ...shared, score: metered(shared.score!, meter) });
  const options = { samples, seed, backend } as RunOptions;
  const samplers = [base];
  const solutions = new Map<string, Frame>();
  const inQuarter = (quarter: number): RunOptions => ({
    ...options,
    onProgress: ({ fraction }) => host.say({ type: "progress", fraction: (quarter + fraction) / 4 }),
  });

  async function judge(result: Frame, { levels, steps }: Plan, quarter: number): Promise<Verdict> {
    const space = await beginStudy("The playground", base, options);
    const values = fineLevels(space, levels[0], levels.at(-1)!, Math.max(LEAST_STEPS, REFINEMENT * steps));
    const [key, fine] = [values.join(), base.with({ scheduler: sigmas({ values }), predictor: FINE_PREDICTOR })];
    samplers.push(fine);
    try {
      const solution = solutions.get(key) ?? (await record(fine, meter, inQuarter(quarter))).frames.at(-1)!;
      solutions.set(key, solution);
      return { error: distance(result.states, solution.states, options.samples!).median, paths: solution.paths };
    } catch (error) {
      return { reason: `The fine solution failed. ${messageOf(error)}` };
    }
  }

  /** Tunes between the ends of a side's scheduler. */
  async function tuneSide(
    { scheduler, predictor: { evaluations = TUNED_EVALUATIONS } }: Side,
    quarter: number,
  ): Promise<Side> {
    const sampler = base.with(parseSpec({ scheduler }, PLUGINS));
    samplers.push(sampler);
    let shown = 0;
    const { spec } = await tune(sampler, {
      evaluations: evaluations as number,
      limit: TUNING_ROWS[target === "onnx" ? "onnx" : "others"],
      // It is told of every model call, and each message makes the page draw itself again.
      onProgress(fraction) {
        if (fraction > shown + 0.1) host.say({ type: "progress", fraction: (quarter + (shown = fraction)) / 4 });
      },
    });
    return { scheduler: spec.scheduler, predictor: spec.predictor } as Side;
  }

  async function run(given: Side, index: number): Promise<Outcome> {
    const side = given.predictor.type === "tuned" ? await tuneSide(given, 2 * index) : given;
    const roles = parseSpec(side, PLUGINS);
    const sampler = base.with(roles);
    samplers.push(sampler);
    const plan = await sampler.plan(options);
    checkCost(plan, target);
    const recording = await record(sampler, meter, inQuarter(2 * index));
    const uncorrected = sampler.with({ corrector: undefined });
    samplers.push(uncorrected);
    const idle = roles.corrector && (await uncorrected.plan(options)).rounds === plan.rounds;
    const reason = whyUnmeasured(idle ? { predictor: roles.predictor } : roles);
    const verdict = reason ? { reason } : await judge(recording.frames.at(-1)!, plan, 2 * index + 1);
    return { recording, verdict, ...side !== given && { tuned: side } };
  }

  try {
    checkSize(await base.plan(options));
    for (const [index, side] of sides.entries()) {
      const outcome = await run(side, index).catch((error) => ({ failure: messageOf(error) }));
      host.say({ type: "outcome", side: index, outcome });
    }
  } finally {
    await Promise.all(samplers.map((sampler) => sampler.close()));
  }
}
