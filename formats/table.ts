import { extensionOf, unreadable } from "./fault.ts";
import { decodeNpy } from "./npy.ts";
import type { Tensor } from "./tensor.ts";

/** Reads a .npy array, or a .csv, .tsv or .txt table as [rows, columns], by the name's extension in any letter case. */
export async function decodeArray(bytes: Uint8Array, name: string): Promise<Tensor> {
  const extension = extensionOf(name);
  if (extension === "npy") return decodeNpy(bytes, name);
  if (!["csv", "tsv", "txt"].includes(extension)) {
    throw unreadable(name, "the name of an array's file must end in .npy, .csv, .tsv or .txt.");
  }
  const { decodeCsv } = await import("./csv.ts");
  const { data, rows, width } = decodeCsv(bytes, name);
  return { data, shape: [rows, width] };
}
