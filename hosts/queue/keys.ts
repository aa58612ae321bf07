/** Where things are in Redis, and the few operations that have to be atomic. */
import { Buffer } from "node:buffer";
import { sha256 } from "./hashes.ts";
import type { Job, ModelIdentity, Offer, Task } from "./format.ts";
import type { Redis } from "./libraries.ts";

/** Every key begins with this. */
export const PREFIX = "halfstep";

/** The queue of a model. Workers with any other model never see its tasks. */
export function queueOf({ version, sampler, fingerprint, arithmetic, probe }: ModelIdentity): string {
  return `v${version}-${sha256(JSON.stringify([sampler, fingerprint, arithmetic, probe])).slice(0, 32)}`;
}

/** Holds the index of the first shard that the submitter still wants, and expires when the submitter is gone. */
export function leaseKey({ id }: Job): string {
  return `${PREFIX}:job:${id}:lease`;
}

/** Holds a task's outcome until it is collected. */
export function resultKey({ id }: Job, index: number): string {
  return `${PREFIX}:job:${id}:${index}`;
}

/** BullMQ ignores a task whose id is in the queue already, so adding one twice is harmless. */
export function taskId({ id }: Job, index: number): string {
  return `${id}-${index}`;
}

/** A sorted set of offers, scored by when they lapse on Redis's clock, the only one that all machines share. */
const OFFERS = `${PREFIX}:offers`;

const PRUNE = `
  local time = redis.call("TIME")
  local now = time[1] * 1000 + math.floor(time[2] / 1000)
  redis.call("ZREMRANGEBYSCORE", KEYS[1], "-inf", now)`;

const PUBLISH = `${PRUNE}
  for i = 2, #ARGV do redis.call("ZADD", KEYS[1], now + ARGV[1], ARGV[i]) end
  if redis.call("PTTL", KEYS[1]) < tonumber(ARGV[1]) then redis.call("PEXPIRE", KEYS[1], ARGV[1]) end`;

const LIST = `${PRUNE}
  return redis.call("ZRANGE", KEYS[1], 0, -1)`;

const WANTED = `
  local from = redis.call("GET", KEYS[1])
  if not from or tonumber(from) > tonumber(ARGV[1]) or redis.call("EXISTS", KEYS[2]) == 1 then return 0 end
  if ARGV[2] then redis.call("SET", KEYS[2], ARGV[2], "PX", ARGV[3]) end
  return 1`;

/** One command of each kind that BullMQ and the scripts above run. Redis 7 can say which a user may not. */
const REFUSED = `
  local k, refused = KEYS[1], {}
  for _, command in ipairs({
    {"BZPOPMIN", k, "1"}, {"ZADD", k, "1", "a"}, {"XADD", k, "*", "a", "b"}, {"HSET", k, "a", "b"}, {"SADD", k, "a"},
    {"LPUSH", k, "a"}, {"SET", k, "a"}, {"GET", k}, {"DEL", k}, {"EVALSHA", "a", "1", k},
  }) do
    local asked, allowed = pcall(function() return redis.acl_check_cmd(unpack(command)) end)
    if asked and not allowed then table.insert(refused, command[1]) end
  end
  return refused`;

/** Commands that jobs need and that this user may not run. */
export async function refusedCommands(redis: Redis): Promise<string[]> {
  return await redis.eval(REFUSED, 1, OFFERS) as string[];
}

/** Makes offers stand for some seconds more. With 0 they lapse at once. */
export async function publishOffers(redis: Redis, offers: readonly Offer[], seconds: number): Promise<void> {
  await redis.eval(PUBLISH, 1, OFFERS, Math.ceil(1000 * seconds), ...offers.map((offer) => JSON.stringify(offer)));
}

/** The offers that stand, unparsed. */
export async function listOffers(redis: Redis): Promise<string[]> {
  return await redis.eval(LIST, 1, OFFERS) as string[];
}

/** Whether a submitter is still waiting for a task. */
export async function isWanted(redis: Redis, { job, index }: Task): Promise<boolean> {
  return await redis.eval(WANTED, 2, leaseKey(job), resultKey(job, index), index) === 1;
}

/** Stores an outcome if it is still wanted, so that a shard which ran twice leaves nothing behind. */
export async function storeResult(redis: Redis, { job, index }: Task, record: Uint8Array): Promise<void> {
  const bytes = Buffer.from(record.buffer, record.byteOffset, record.length);
  await redis.eval(WANTED, 2, leaseKey(job), resultKey(job, index), index, bytes, Math.ceil(1000 * job.keepSeconds));
}
