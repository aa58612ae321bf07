/** The 2D targets: Gaussian mixtures, whose scores are exact. */

/** The options of a `gaussian-mixture` score. */
export interface Mixture {
  readonly means: readonly (readonly number[])[];
  readonly stds: number;
}

function mixture(count: number, stds: number, meanOf: (index: number) => readonly number[]): Mixture {
  // Three decimals keep a copied spec short. Adding 0 turns -0, which JSON cannot hold, into 0.
  const rounded = (value: number): number => Number(value.toFixed(3)) + 0;
  return { means: Array.from({ length: count }, (_, index) => meanOf(index).map(rounded)), stds };
}

const polar = (radius: number, angle: number): number[] => [radius * Math.cos(angle), radius * Math.sin(angle)];

/** The mixtures by name. Links name them, so they must stay as they are. */
export const MIXTURES: Readonly<Record<"spiral" | "ring" | "moons" | "checkerboard", Mixture>> = {
  spiral: mixture(96, 0.08, (index) => {
    // The root spaces the means about evenly along an arm.
    const along = Math.sqrt((Math.floor(index / 2) + 1) / 48);
    return polar(2.7 * along, Math.PI * (2.4 * along + index % 2));
  }),
  ring: mixture(8, 0.16, (index) => polar(2.2, index * Math.PI / 4)),
  moons: mixture(48, 0.12, (index) => {
    const [x, y] = polar(1.7, Math.PI * Math.floor(index / 2) / 23);
    return [x - 0.85, y - 0.4].map((value) => index % 2 ? -value : value);
  }),
  checkerboard: mixture(128, 0.12, (index) => {
    const [square, cell] = [Math.floor(index / 16), index % 16];
    const row = Math.floor(square / 2);
    const column = 2 * (square % 2) + row % 2;
    return [4 * column + cell % 4, 4 * row + Math.floor(cell / 4)].map((place) => 0.32 * (place - 7.5));
  }),
};
