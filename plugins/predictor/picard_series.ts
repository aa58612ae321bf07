/** z^n / n!: the first term of the exact solution's series that a Picard iteration has not yet got right. */
export function seriesTerm(z: number, n: number): number {
  let logarithm = n * Math.log(z);
  for (let k = 2; k <= n; k++) logarithm -= Math.log(k);
  return Math.exp(logarithm);
}
