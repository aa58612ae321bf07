// Real inference servers on loopback, and what `remote` must do against each. Their code is in scripts/python/servers/.
import { setTimeout as sleep } from "node:timers/promises";
import {
  ddim,
  discrete,
  flow,
  functionScore,
  InputError,
  pipeline,
  remote,
  type RemoteOptions,
  timesteps,
} from "../../mod.ts";
import { assert, assertClose, assertEquals, assertRejects } from "./assert.ts";
import { ROOT } from "./cli.ts";
import { folderOf } from "./folder.ts";
import { freePort } from "./redis.ts";

export type ServerKind = "mlserver" | "kserve" | "triton";

/** Starts a server with the interpreter of an environment that has it, and waits for its models. */
export async function startServer(kind: ServerKind, python: string) {
  const [folder, port] = [folderOf(), freePort()];
  const url = `http://127.0.0.1:${port}`;
  let child: Deno.ChildProcess | undefined;
  const launch = () => {
    child = new Deno.Command(python, {
      args: ["-B", `${ROOT}scripts/python/servers/on_${kind}.py`, `${port}`, `${freePort()}`, folder.path()],
      env: { LOAD_SECONDS: "1" },
      cwd: folder.path(),
      stdout: "null",
      stderr: "null",
    }).spawn();
  };
  const stop = async () => {
    const running = child;
    child = undefined;
    running?.kill();
    await running?.status;
  };
  const succeeds = (path: string, init?: RequestInit) =>
    fetch(`${url}/v2/${path}`, init).then(async (reply) => (await reply.arrayBuffer(), reply.ok), () => false);
  const control = async (action: string) =>
    assert(await succeeds(`repository/models/plain/${action}`, { method: "POST" }), `${kind} refused to ${action}`);
  const dispose = () => stop().finally(folder[Symbol.dispose]);

  launch();
  for (let tries = 0; !(await succeeds("models/plain/ready") && await succeeds("models/half/ready")); tries++) {
    if (tries === 600) await dispose().then(() => assert(false, `${kind} did not start`));
    await sleep(200);
  }
  return {
    url,
    stop,
    launch,
    unload: () => control("unload"),
    load: () => control("load"),
    [Symbol.asyncDispose]: dispose,
  };
}

type Server = Awaited<ReturnType<typeof startServer>>;

const RUN = { samples: 7, seed: 3 };
const sine = (rate: number, integerTime: boolean) =>
  functionScore({
    shape: [2],
    prediction: "denoised",
    integerTime,
    evaluate: ({ x, time }) => x.map((value, i) => Math.sin(value + rate * time[i >> 1])),
  });
const samplerOf = ({ url }: Server, options: Partial<RemoteOptions> = {}) =>
  pipeline({
    process: flow(),
    score: remote({ url, model: "plain", prediction: "denoised", ...options }),
    scheduler: timesteps({ steps: 6 }),
    predictor: ddim(),
  });

/** Single and half precision give the local samples, beside unrelated outputs and optional inputs. */
export async function checkSamples(server: Server, listsHalf: boolean): Promise<void> {
  const plain = samplerOf(server);
  const expected = await plain.with({ score: sine(1, false) }).sample(RUN);
  assertClose((await plain.sample(RUN)).data, expected.data, { absolute: 1e-5 });

  const half = (options: Partial<RemoteOptions>) =>
    samplerOf(server, { model: "half", ...options }).with({ process: discrete() });
  const described = { shape: [2], timeInput: "t", integerTime: true, inputTypes: { x: "FP16" } };
  if (!listsHalf) await assertRejects(() => half({ shape: [2], timeInput: "t" }).sample(), Error, '"integerTime"');
  const local = await half({}).with({ score: sine(1e-3, true) }).sample(RUN);
  assertClose((await half(listsHalf ? {} : described).sample(RUN)).data, local.data, { absolute: 5e-3 });
}

/** A name that was never there is refused without a second attempt. */
export async function checkUnknownName(server: Server): Promise<void> {
  const error = await assertRejects(() => samplerOf(server, { model: "absent" }).plan(), InputError, 'Check "model"');
  assert(!error.message.includes("after"), error.message);
}

/** A run that is half done when the model goes away says that it waits, and ends with the same samples. */
export async function checkOutage(
  server: Server,
  [leave, comeBack]: readonly [() => Promise<void>, () => void | Promise<void>],
  seconds: number,
): Promise<void> {
  const run = { samples: 3, seed: 3 };
  const expected = await samplerOf(server).sample(run);
  const statuses: string[] = [];
  let [requests, outage] = [0, Promise.resolve()];
  // Headers are asked for before each request, which lets the outage begin at a known point.
  async function headers() {
    if (++requests !== 6) return {};
    await leave();
    outage = sleep(1000 * seconds).then(comeBack);
    return {};
  }
  const running = samplerOf(server, { headers }).sample({
    ...run,
    onProgress: ({ status }) => statuses.push(status ?? ""),
  });
  assertEquals((await running.finally(() => outage)).data, expected.data);
  assert(statuses.some((status) => status.startsWith("waiting for the server")), statuses.join());
}
