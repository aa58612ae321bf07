import { unzipSync } from "fflate";
import { isHalfstepError, messageOf } from "../core/errors.ts";
import { excerpt, unreadable } from "./fault.ts";
import { decodeNpy } from "./npy.ts";
import type { Tensor } from "./tensor.ts";

/** The most bytes that one array may unpack to. */
const MAX_BYTES = 2 ** 31 - 1;
/** Deflate cannot expand its input more than this many times. */
const MAX_EXPANSION = 1032;

/** Reads the array of a NumPy .npz archive that `choose` picks by name. No other is unpacked. */
export function decodeNpz(bytes: Uint8Array, name: string, choose: (names: readonly string[]) => string): Tensor {
  try {
    const names: string[] = [];
    unzipSync(bytes, {
      filter({ name: entry }) {
        if (entry.endsWith(".npy")) names.push(entry.slice(0, -".npy".length));
        return false;
      },
    });
    const wanted = `${choose(names)}.npy`;
    const { [wanted]: array } = unzipSync(bytes, {
      filter({ name: entry, originalSize }) {
        if (entry !== wanted) return false;
        if (originalSize <= Math.min(MAX_BYTES, bytes.length * MAX_EXPANSION)) return true;
        throw unreadable(name, `${excerpt(entry)} claims ${originalSize} bytes: it is damaged, or larger than 2 GiB.`);
      },
    });
    return decodeNpy(array, name);
  } catch (error) {
    throw isHalfstepError(error) ? error : unreadable(name, `the archive is cut off or damaged (${messageOf(error)}).`);
  }
}
