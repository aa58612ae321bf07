import { has, replace, type Rewrite } from "./pattern.ts";

/**
 * softmax(Q K) V, as PyTorch exports scaled dot-product attention, in one operation that never holds the scores: at 512
 * by 512 they are a gigabyte. Each head becomes a row of the batch, as the graph does not state how many there are.
 */
export const fuseAttention: Rewrite = (last, { source, soleSource }) => {
  const softmax = last.operator === "MatMul" ? soleSource(last.inputs[0], "Softmax") : undefined;
  const scores = has(softmax, { axis: -1 }) && soleSource(softmax!.inputs[0], "MatMul");
  if (!scores) return undefined;
  const [query, keys, values] = [...scores.inputs, last.inputs[1]];
  const unscaled = (value: string): string => source(value, "Mul")?.inputs[0] ?? value;
  const permutes = (value: string, ...perm: number[]): boolean => has(source(unscaled(value), "Transpose"), { perm });
  if (!permutes(query, 0, 2, 1, 3) || !permutes(keys, 0, 2, 3, 1) || !permutes(values, 0, 2, 1, 3)) return undefined;
  const { op, lengths, reshape, finish } = replace(last, softmax!, scores);
  const inputs = [query, op("Transpose", [keys], { perm: [0, 1, 3, 2] }), values]
    .map((value) => reshape(value, -1, lengths(value, 2, 3)));
  const answer = op("com.microsoft:MultiHeadAttention", inputs, { num_heads: 1, scale: { float: 1 } });
  return finish("Reshape", [answer, op("Concat", [lengths(query, 0, 1, 2), lengths(values, 3)], { axis: 0 })]);
};
