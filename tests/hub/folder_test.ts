import { realpathSync, symlinkSync } from "node:fs";
import { localFiles } from "../../hosts/files.ts";
import { InputError } from "../../mod.ts";
import { assertEquals, assertRejects } from "../support/assert.ts";
import { folderOf } from "../support/folder.ts";

Deno.test("a folder is a repository: sizes, ranges and paths", async () => {
  using folder = folderOf({ "model/unet/weights": "0123456789" });
  const model = await localFiles(folder.path()).repository!("model");
  const text = async (range?: { offset: number; length: number }) =>
    new TextDecoder().decode(await model.read("unet/weights", range));
  assertEquals(await Promise.all(["unet/weights", "unet", "unet/weights/x", "none"].map(model.size)), [
    10,
    undefined,
    undefined,
    undefined,
  ]);
  assertEquals([await text(), await text({ offset: 2, length: 3 })], ["0123456789", "234"]);
  assertEquals([await text({ offset: 8, length: 1e12 }), await text({ offset: 20, length: 1 })], ["89", ""]);
  assertEquals(await model.fetch(["unet/weights"]), [folder.path("model/unet/weights")]);
  await assertRejects(() => model.fetch(["vae/weights"]), InputError, "model has no file vae/weights");
});

Deno.test("no name in a model reaches outside its folder", async () => {
  using folder = folderOf({ "model/a": "in", "secret": "out" });
  const model = await localFiles(folder.path()).repository!("model");
  for (const path of ["../secret", "a/../../secret", folder.path("secret"), "..\\secret", "C:secret", ".. /x", ""]) {
    await assertRejects(() => model.size(path), InputError, "not inside it");
    await assertRejects(() => model.read(path), InputError, "not inside it");
    await assertRejects(() => model.fetch([path]), InputError, "not inside it");
  }
});

Deno.test("locate follows links to the real file", async () => {
  using folder = folderOf({ "blobs/abc": "weights" });
  symlinkSync("blobs/abc", folder.path("model.onnx"));
  assertEquals(await localFiles(folder.path()).locate!("model.onnx"), realpathSync(folder.path("blobs/abc")));
});
