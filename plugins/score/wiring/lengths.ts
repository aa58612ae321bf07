/** Settles a network's free axes for one run, and checks that what the run gives fits its inputs. */
import { describe, InputError, type Model } from "../../../plugin.ts";
import { type Feed, isScalar, type Part } from "./assign.ts";
import { agree, axesText, doubledAxis, portText } from "./ports.ts";
import { joinAxis, type Signature } from "./signature.ts";

type Shape = readonly number[];

/** One row's shape for each conditioning input with free axes that a run gives. */
export type FreeShapes = Readonly<Record<string, Shape | undefined>>;

/** An `InputError` that ends with what the network takes. */
export const misfit = ({ text }: Signature, fault: string): InputError => new InputError(`${fault}\n${text}`);

/** One row's shape for a feed, from those of its parts. A scalar has none, and fills one channel. */
export function feedShape(signature: Signature, feed: Feed, shapes: readonly (Shape | undefined)[]): Shape {
  const axis = feed.parts.length > 1 ? joinAxis(feed, signature) : -1;
  const first = shapes.find(Boolean) ?? feed.axes.map(() => 1);
  const channels = shapes.reduce((sum, shape) => sum + (shape?.[axis] ?? 1), 0);
  const whole = first.map((length, i) => i === axis ? channels : length);
  const aligned = shapes.every((shape) => !shape || agree(whole.map((length, i) => i === axis ? "" : length), shape));
  if (aligned && (!feed.port.shape?.length || agree(feed.axes, whole))) return whole;
  const given = feed.parts.map(({ name }, i) => `${describe(name)} ${axesText(shapes[i] ?? [])}`).join(" and ");
  const remedy = axis < 0 ? "" : ' Check each part, and give "shape" if the state is not as it is here.';
  throw misfit(signature, `${portText(feed.port)} cannot take ${given} for each sample.${remedy}`);
}

/** What the conditioning says of the length of the state's free axis `at`: the axes of that name, or joined to it. */
function lengthsGiven(signature: Signature, free: FreeShapes, at: number): (readonly [name: string, length: number])[] {
  const label = signature.stateAxes?.[at];
  return signature.feeds.flatMap((feed) =>
    feed.parts.filter(({ source }) => source === "conditioning").flatMap(({ name }) => {
      const joinedAt = feed.parts.length > 1 ? joinAxis(feed, signature) : -1;
      const isTied = (axis: number): boolean =>
        axis !== joinedAt &&
        (feed === signature.state
          ? axis === at
          : typeof label === "string" && label !== "" && feed.axes[axis] === label);
      return (free[name] ?? []).flatMap((length, axis) => isTied(axis) ? [[name, length] as const] : []);
    })
  );
}

/** The `shapeFor` of a network. */
export function shapeFor(signature: Signature, run: Parameters<NonNullable<Model["shapeFor"]>>[0]): Shape {
  const { state, stateAxes, outputAxes, output, inputs } = signature;
  const known = Object.fromEntries(
    Object.entries(inputs).map(([name, input]) => [name, run.conditioning[name] ?? input.shape]),
  );
  const shape = run.shape ?? signature.shape.map((length, axis) => {
    const given = length ? [] : lengthsGiven(signature, known, axis);
    if (length || new Set(given.map(([, each]) => each)).size === 1) return length || given[0][1];
    const label = describe(stateAxes?.[axis] || `axis ${axis + 1}`);
    throw misfit(
      signature,
      given.length > 0
        ? `The conditioning disagrees on the length of ${label}: ${
          given.map(([name, each]) => `${each} in ${describe(name)}`).join(", ")
        }. Make them agree, or give "shape".`
        : `${portText(state.port)} leaves its shape open. Give "shape", without the batch axis.`,
    );
  });
  if (stateAxes && !agree(stateAxes, shape)) {
    throw misfit(signature, `A sample's shape must be ${axesText(stateAxes)}, received ${axesText(shape)}.`);
  }
  const shapeOf = (part: Part): Shape | undefined =>
    isScalar(part) ? undefined : part.source === "conditioning" ? known[part.name] : shape;
  for (const feed of signature.feeds) {
    if (feed.parts.every((part) => isScalar(part) || shapeOf(part))) {
      feedShape(signature, feed, feed.parts.map(shapeOf));
    }
  }
  if (!outputAxes || agree(shape, outputAxes) || doubledAxis(shape, outputAxes) >= 0) return shape;
  throw misfit(signature, `The output ${portText(output)} does not fit a state of shape ${axesText(shape)}.`);
}

/**
 * Warnings for conditioning whose axis has the name of one of the state's, and another length. It is no error, since
 * exports reuse names: a ControlNet's picture and its latent both have a "height".
 */
export function lengthWarnings(signature: Signature, shape: Shape, free: FreeShapes): string[] {
  return shape.flatMap((length, axis) =>
    lengthsGiven(signature, free, axis).filter(([, other]) => other !== length).map(([name, other]) =>
      `The axis ${describe(signature.stateAxes?.[axis])} is ${length} long in the state and ${other} in ` +
      `${describe(name)}. If that is meant, put that input's shape in "inputShapes".`
    )
  );
}
