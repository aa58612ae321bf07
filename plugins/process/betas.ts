/** The named schedules of a timestep table. */
export type BetaSchedule = "linear" | "scaled-linear" | "cosine" | "sigmoid";

/** Every named schedule. */
export const BETA_SCHEDULES: readonly BetaSchedule[] = ["linear", "scaled-linear", "cosine", "sigmoid"];

/** The betas of a named schedule. */
export function namedBetas(
  { schedule = "linear", trainSteps = 1000, betaStart = 1e-4, betaEnd = 0.02 }: {
    readonly schedule?: BetaSchedule;
    readonly trainSteps?: number;
    readonly betaStart?: number;
    readonly betaEnd?: number;
  },
): number[] {
  const between = (from: number, to: number, t: number): number => from + (to - from) * t / (trainSteps - 1);
  // Nichol and Dhariwal (2021), with their offset of 0.008 and cap of 0.999.
  const kept = (t: number): number => Math.cos((t / trainSteps + 0.008) / 1.008 * Math.PI / 2) ** 2;
  const formulas: Record<BetaSchedule, (t: number) => number> = {
    "linear": (t) => between(betaStart, betaEnd, t),
    "scaled-linear": (t) => between(Math.sqrt(betaStart), Math.sqrt(betaEnd), t) ** 2,
    "cosine": (t) => Math.min(1 - kept(t + 1) / kept(t), 0.999),
    "sigmoid": (t) => betaStart + (betaEnd - betaStart) / (1 + Math.exp(-between(-6, 6, t))),
  };
  return Array.from({ length: trainSteps }, (_, t) => formulas[schedule](t));
}

/** alpha^2 at each timestep. */
export function cumulativeAlphas(betas: readonly number[]): number[] {
  let kept = 1;
  return betas.map((beta) => kept *= 1 - beta);
}

/** Shifts and stretches alpha so that the first timestep stays and the last has none. */
export function withZeroTerminalSnr(table: readonly number[]): number[] {
  const [first, last] = [Math.sqrt(table[0]), Math.sqrt(table[table.length - 1])];
  return table.map((kept) => ((Math.sqrt(kept) - last) * first / (first - last)) ** 2);
}
