import type { Level } from "../../../plugin.ts";

/**
 * The level of each node, at which the method asks for an estimate. There is one per step. Order 4 has one more: the second
 * level is first reached by a step of order 1, which would cap the order at 3, so it is visited twice.
 */
export function nodesOf(levels: readonly Level[], order: number): Level[] {
  const starts = levels.slice(0, -1);
  return order < 4 || starts.length === 1 ? starts : [levels[0], levels[1], ...starts.slice(1)];
}
