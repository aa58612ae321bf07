import * as fc from "fast-check";
import { gzipSync } from "node:zlib";
import { InputError } from "../../core/errors.ts";
import { sizeOf } from "../../core/limits.ts";
import { decodeCsv } from "../../formats/csv.ts";
import { decodeJson } from "../../formats/json.ts";
import { decodeNpy } from "../../formats/npy.ts";
import { decodePng } from "../../formats/png.ts";
import { decodeSafetensors } from "../../formats/safetensors.ts";
import { refuseImpostor } from "../../formats/sniff.ts";
import type { Tensor } from "../../formats/tensor.ts";
import { assert, assertEquals } from "../support/assert.ts";
import * as build from "./builders.ts";

const { assertRefused, latin1, utf8 } = build;

const FILES = {
  npy: build.npyFile("'<f4'", "(2, 3)", new Uint8Array(24), { fortran: true }),
  safetensors: build.safetensorsFile({ w: { dtype: "F16", shape: [2, 2], data_offsets: [0, 8] } }, new Uint8Array(8)),
  png: build.pngFile({ width: 5, height: 4, depth: 4, colourType: 0, interlaced: true }, (x, y) => [x + y]),
  json: utf8('{"a": [1.5e-3, -Infinity, true, "b\\n"], /* c */ "d": {"e": null}}'),
  csv: utf8('Title\n\n;a;"b"\n0;1,5;true\n1;1.234,5;-2\n'),
};

/** Each decoder, giving the arrays that it found. */
const DECODERS: Record<keyof typeof FILES, (bytes: Uint8Array, name: string) => Tensor[]> = {
  npy: (bytes, name) => [decodeNpy(bytes, name)],
  safetensors: (bytes, name) => [...decodeSafetensors(bytes, name).tensors.values()],
  png: (bytes, name) => [decodePng(bytes, name)],
  json: (bytes, name) => (decodeJson(bytes, name), []),
  csv(bytes, name) {
    const { data, rows, width, columns } = decodeCsv(bytes, name);
    assert(Number.isInteger(rows) && rows > 0 && data.every(Number.isFinite));
    return [{ data, shape: [rows, columns?.length ?? width] }];
  },
};
const FORMATS = Object.keys(FILES) as (keyof typeof FILES)[];

Deno.test("a file that is not what its name says is called what it is", () => {
  const impostors = [
    ["version https://git-lfs.github.com/spec/v1\noid sha256:00\nsize 12\n", "Git LFS pointer"],
    ['{\r\n<<<<<<< HEAD\r\n"a": 1\r\n=======\r\n"a": 2\r\n>>>>>>> main\r\n}', "line 2 has Git merge-conflict"],
    ["\n<!DOCTYPE html>\n<title>404</title>", "HTML page"],
    ['<?xml version="1.0"?><Error>AccessDenied</Error>', "error page"],
  ];
  const asModel = (bytes: Uint8Array, name: string) => refuseImpostor(bytes, name, "a model");
  for (const decode of [...Object.values(DECODERS), asModel]) {
    assertRefused(decode, "", "empty");
    for (const [text, cause] of impostors) {
      for (const bytes of build.inEveryEncoding(text)) assertRefused(decode, bytes, cause);
    }
  }
  for (const format of FORMATS) {
    asModel(FILES[format], "f");
    assertRefused(DECODERS[format], gzipSync(FILES[format]), "gzip");
    assertRefused(DECODERS[format], latin1("PK\x03\x04\0\0\0\0archive/data.pkl"), "PyTorch");
    assertRefused(DECODERS[format], latin1("PK\x03\x04\0\0\0\0arr_0.npy"), ".npz");
    assertRefused(DECODERS[format], latin1("\x80\x04\x95\x10\0\0\0\0\0\0\0"), "pickle");
    for (const [other, what] of [["npy", "is a NumPy"], ["png", "is a PNG"], ["safetensors", "is a safe"]] as const) {
      if (other !== format) assertRefused(DECODERS[format], FILES[other], what);
    }
  }
  assertRefused(decodeCsv, `${"1,2\n".repeat(20000)}<<<<<<< HEAD\n`, "line 20001 has Git merge-conflict");
});

Deno.test("a download that stopped at any byte is called cut off", () => {
  for (const format of ["npy", "safetensors", "png", "json"] as const) {
    const file = FILES[format];
    for (let length = 1; length < file.length; length++) {
      assertRefused(DECODERS[format], file.subarray(0, length), "cut off");
    }
  }
});

function readsOrRefuses(format: keyof typeof FILES, bytes: Uint8Array): void {
  try {
    for (const { data, shape } of DECODERS[format](bytes, "my-file")) assertEquals(data.length, sizeOf(shape));
  } catch (error) {
    if (!(error instanceof InputError)) throw error;
    assert(error.message.includes("my-file") && error.message.length < 1000 && !/\p{Cc}/u.test(error.message));
  }
}

const FUZZ = { seed: 1, numRuns: 2000 };
const token = fc.constantFrom(..."\n\r\t ,;.\"'#-[]{}():/*\\019ae", "99999999999", "true", "null", "\ufeff");

for (const format of FORMATS) {
  Deno.test(`fuzzing ${format} gives a whole result or an InputError`, async () => {
    const insertion = fc.oneof(token.map(utf8), fc.uint8Array({ maxLength: 3 }));
    const edits = fc.array(fc.tuple(fc.nat(FILES[format].length), fc.nat(3), insertion), {
      minLength: 1,
      maxLength: 4,
    });
    const edited = edits.map((list) => {
      const bytes = [...FILES[format]];
      // Half of the edits keep the length, and so get past the checks of sizes.
      for (const [at, cut, put] of list) bytes.splice(at, cut < 2 ? put.length : cut - 2, ...put);
      return Uint8Array.from(bytes);
    });
    const soup = fc.array(token, { maxLength: 30, size: "max" }).map((tokens) => utf8(tokens.join("")));
    await fc.assert(fc.property(fc.oneof(edited, edited, soup), (bytes) => readsOrRefuses(format, bytes)), FUZZ);
  });
}

Deno.test("fuzzing behind PNG's checksums gives a whole result or an InputError", async () => {
  const plan = fc.record({
    width: fc.nat(3),
    height: fc.nat(2),
    depth: fc.constantFrom(1, 2, 4, 8, 16),
    colourType: fc.constantFrom(0, 2, 3, 4, 6),
    interlaced: fc.boolean(),
    extra: fc.array(fc.tuple(fc.constantFrom("PLTE", "tRNS", "IDAT"), fc.uint8Array()), { maxLength: 2 }),
  });
  const files = fc.tuple(plan, fc.uint8Array({ max: 5 })).map(([header, lines]) => build.pngOfLines(header, lines));
  await fc.assert(fc.property(files, (bytes) => readsOrRefuses("png", bytes)), FUZZ);
});
