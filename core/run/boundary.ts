/** The one place where the normalised state meets a network's own scale, time and prediction type. */
import { atRow, type Batch, type PerRow, type Quantity } from "../backend.ts";
import { InputError } from "../errors.ts";
import { alphaAt, type Level, sigmaAt } from "../levels.ts";
import type { Model, Prediction } from "../model.ts";
import type { GridStep, Ops } from "../ops.ts";
import type { Grid, Process } from "../roles.ts";
import { formatLevel, stepIndex } from "./grid.ts";

/** The (p, q) for which a network's ideal output is p x0 + q z, in a step that ends at `end`. */
function outputMix(process: Process, prediction: Prediction, level: Level, end: Level): readonly [number, number] {
  if (prediction === "next") {
    const scale = (process.inputScaleAt ?? process.scaleAt)?.call(process, end) ?? 1;
    return [scale * alphaAt(end), scale * sigmaAt(end)];
  }
  const own = process.outputAt?.(level, prediction);
  if (own) return own;
  switch (prediction) {
    case "noise":
      return [0, 1];
    case "denoised":
      return [1, 0];
    case "score":
      return [0, -1 / (sigmaAt(level) * (process.scaleAt?.(level) ?? 1))];
    case "v":
      return [-sigmaAt(level), alphaAt(level)];
    case "flow":
      return [-1, 1];
  }
}

/** Whether a network's output at this level says anything about the data. */
export function seesData(process: Process, prediction: Prediction, level: Level): boolean {
  const [p, q] = outputMix(process, prediction, level, 0);
  return alphaAt(level) * q !== sigmaAt(level) * p;
}

/** The conversions on either side of a model. */
export interface Boundary {
  /** The state as the model takes it. */
  input(ops: Ops, x: Batch, levels: PerRow): Batch;
  /** The time as the model takes it. */
  time(ops: Ops, levels: PerRow): PerRow;
  /** The step that starts at a level, or that the level lies inside. */
  stepAt(level: Level): GridStep;
  /** The wanted quantity, from the model's answer at the normalised state `x`. */
  output(ops: Ops, answer: Batch, x: Batch, levels: PerRow, quantity: Quantity): Batch;
}

/** The boundary of a model under a process. An exact model needs no conversion. `solvers` names them in a refusal. */
export function createBoundary(model: Model, process: Process, grid: Grid, solvers: string): Boundary {
  const { prediction, integerTime } = model;
  const told = new Map(grid.times?.map((time, i) => [grid.levels[i], time]));
  const scaleAt = (process.inputScaleAt ?? process.scaleAt)?.bind(process);
  const timeAt = (level: Level): number => {
    const time = told.get(level) ?? process.timeAt(level);
    // The round trip through a level leaves 901 as 900.9999999, which a model that truncates would read as 900.
    return integerTime || Math.abs(time - Math.round(time)) < 1e-11 * Math.abs(time) ? Math.round(time) : time;
  };
  const stepAt = (level: Level): GridStep => {
    const index = stepIndex(grid.levels, level);
    const [from, to] = [grid.levels[index], grid.levels[index + 1]];
    return { index, count: grid.levels.length - 1, from, to, time: timeAt(from), endTime: timeAt(to) };
  };
  const timeAsked = (level: Level): number => {
    if (!model.gridOnly && prediction !== "next") return timeAt(level);
    const { from, to } = stepAt(level);
    if (level > to && (!model.gridOnly || level >= from * (1 - 1e-9))) return timeAt(level);
    throw new InputError(
      `The model answers only where a step of the grid starts, but ${solvers} asks at sigma ${formatLevel(level)}. ` +
        'Use a multistep predictor such as "ddim" or "unipc", and no corrector.',
    );
  };
  if (model.exact || !prediction) return { stepAt, input: (_, x) => x, time: () => NaN, output: (_, answer) => answer };
  return {
    stepAt,
    input: (ops, x, levels) => scaleAt ? ops.sum([ops.perRow(levels, scaleAt), x]) : x,
    time: (ops, levels) => ops.perRow(levels, timeAsked),
    output(ops, answer, x, levels, quantity): Batch {
      if (quantity === "denoised" && prediction === "denoised" && !process.outputAt) return answer;
      // Solves x = alpha x0 + sigma z and answer = p x0 + q z, for x0 or for the score -z / sigma.
      const rows = typeof levels === "number" ? 1 : levels.length;
      const [onState, onAnswer] = [ops.weights(rows), ops.weights(rows)];
      for (let r = 0; r < rows; r++) {
        const level = atRow(levels, r);
        const end = prediction === "next" ? stepAt(level).to : 0;
        const [alpha, sigma, [p, q]] = [alphaAt(level), sigmaAt(level), outputMix(process, prediction, level, end)];
        const determinant = alpha * q - sigma * p;
        onState[r] = (quantity === "denoised" ? q : p / sigma) / determinant;
        onAnswer[r] = -(quantity === "denoised" ? sigma : alpha / sigma) / determinant;
      }
      return rows === 1 ? ops.sum([onState[0], x], [onAnswer[0], answer]) : ops.sum([onState, x], [onAnswer, answer]);
    },
  };
}

/** The score that a denoised estimate implies. */
export function scoreOf(ops: Ops, denoised: Batch, x: Batch, levels: PerRow): Batch {
  return ops.sum(
    [ops.perRow(levels, (level) => alphaAt(level) / sigmaAt(level) ** 2), denoised],
    [ops.perRow(levels, (level) => -1 / sigmaAt(level) ** 2), x],
  );
}
