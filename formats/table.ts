import { excerpt, extensionOf, unreadable } from "./fault.ts";
import { decodeNpy } from "./npy.ts";
import { byteText, refuseImpostor, refuseOtherFormat } from "./sniff.ts";
import type { Tensor } from "./tensor.ts";

const EXPECTED = "a .npy, .npz, .safetensors, .csv, .tsv or .txt array";
const LISTED_NAMES = 12;

/** Which array to take from a file that may hold several. */
export interface ArrayChoice {
  /** The one that the user named. */
  readonly key?: string;
  /** The one to take if there are several, and the user named none. */
  readonly likely?: string;
}

function choose(names: readonly string[], { key, likely }: ArrayChoice, name: string): string {
  if (names.length === 0) throw unreadable(name, "it holds no array.");
  const chosen = key ?? (names.length === 1 ? names[0] : likely);
  if (chosen !== undefined && names.includes(chosen)) return chosen;
  const listed = names.slice(0, LISTED_NAMES).map(excerpt).join(", ") +
    (names.length > LISTED_NAMES ? " and more" : "");
  const missing = key === undefined ? "" : `, but no ${excerpt(key)}`;
  throw unreadable(name, `it holds ${listed}${missing}. Put a colon and one array's name after the file's name.`);
}

/** A pickle runs code as it loads, so only PyTorch can read one. */
function refuseTorch(name: string): never {
  // A name goes into a shell command only if the shell would leave it alone.
  const file = /^[\w./-]+$/.test(name) ? name : "FILE.pt";
  const load = `torch.load('${file}', map_location='cpu', weights_only=True).detach().float().numpy()`;
  throw unreadable(
    name,
    "a PyTorch .pt file is a pickle, which only Python reads. Convert it to .npy:\n" +
      `  python -c "import numpy, torch; numpy.save('${file.replace(/\.\w+$/, "")}.npy', ${load})"`,
  );
}

/** Reads a .npy array, one array of a .npz or safetensors file, or a .csv, .tsv or .txt table as [rows, columns]. */
export async function decodeArray(bytes: Uint8Array, name: string, choice: ArrayChoice = {}): Promise<Tensor> {
  const [extension, head] = [extensionOf(name), byteText(bytes.subarray(0, 512))];
  const zipped = head.startsWith("PK\x03\x04");
  if (zipped ? head.includes("data.pkl") : head.startsWith("\x80\x02\x8a\x0a")) refuseTorch(name);
  if (zipped && (extension === "npz" || head.includes(".npy"))) {
    return (await import("./npz.ts")).decodeNpz(bytes, name, (names) => choose(names, choice, name));
  }
  if (extension === "safetensors" || head.startsWith("\0\0\0\0{", 4)) {
    const { tensors } = (await import("./safetensors.ts")).decodeSafetensors(bytes, name);
    // ComfyUI marks the version of a .latent file with an empty tensor.
    return tensors.get(choose([...tensors.keys()].filter((key) => tensors.get(key)!.data.length > 0), choice, name))!;
  }
  if (choice.key !== undefined) throw unreadable(name, `only .npz and safetensors files name their arrays.`);
  if (extension === "npy" || head.startsWith("\x93NUMPY")) return decodeNpy(bytes, name);
  if (!["csv", "tsv", "txt"].includes(extension)) {
    refuseImpostor(bytes, name, EXPECTED);
    if (["pt", "pth", "ckpt"].includes(extension)) refuseTorch(name);
    refuseOtherFormat(bytes, name, EXPECTED);
    throw unreadable(name, `the file is not ${EXPECTED}.`);
  }
  const { data, rows, width } = (await import("./csv.ts")).decodeCsv(bytes, name);
  return { data, shape: [rows, width] };
}
