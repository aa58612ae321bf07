/** Which sizes a picture may have. */
import { InputError } from "../../../plugin.ts";
import type { Settings } from "./options.ts";

/** More pixels than any model here was trained on. Memory grows with their square past this, through attention. */
export const LARGE = 1.25 * 2 ** 20;

/** Throws unless a side is a multiple of what the model needs. */
export function checkSide(name: "width" | "height", length: number, multiple: number): void {
  if (length % multiple === 0) return;
  const below = length - length % multiple;
  throw new InputError(
    `This model needs a ${name} that is a multiple of ${multiple}, received ${length}. Use ${
      below ? `${below} or ` : ""
    }${below + multiple}.`,
  );
}

/** The height and width at which to edit an image of this size. */
export function editSize(settings: Settings, height: number, width: number): [number, number] {
  const { multiple = 64, area } = settings;
  const zoom = settings.width
    ? settings.width / width
    : settings.height
    ? settings.height / height
    : height * width > LARGE
    ? Math.min(1, Math.sqrt(area / (height * width)))
    : 1;
  const rounded = (side: number): number => multiple * Math.max(1, Math.floor(side * zoom / multiple + 1e-9));
  return [settings.height ?? rounded(height), settings.width ?? rounded(width)];
}
