/**
 * A noise level: the noise-to-signal ratio sigma / alpha of x = alpha x0 + sigma z. It is 0 on clean data and
 * `Infinity` on pure noise. The state is always normalised, so that alpha^2 + sigma^2 = 1.
 */
export type Level = number;

/** The weight of the data in the normalised state. */
export function alphaAt(level: Level): number {
  return 1 / Math.sqrt(1 + level * level);
}

/** The weight of the noise in the normalised state. */
export function sigmaAt(level: Level): number {
  return level > 1e150 ? 1 : level / Math.sqrt(1 + level * level);
}

/** The time t at which the Ornstein-Uhlenbeck process, with alpha = e^-t, reaches a level. */
export function ouTime(level: Level): number {
  return Math.log1p(level * level) / 2;
}

/** The level that the Ornstein-Uhlenbeck process reaches at time t. */
export function ouLevel(time: number): Level {
  return Math.sqrt(Math.expm1(2 * time));
}

/** Whether a step starts with almost no signal and multiplies it more than e-fold, as the first on some tables does. */
export function leapsFromNoise(from: Level, to: Level): boolean {
  return from > 500 && from > Math.E * to;
}
