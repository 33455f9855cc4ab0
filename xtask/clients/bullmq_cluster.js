// Runs BullMQ jobs on a cluster. The queue's slot is among those that are moved.

import assert from "node:assert/strict";
import { setTimeout as sleep } from "node:timers/promises";
import { Queue, Worker } from "bullmq";
import { Cluster } from "ioredis";
import { seed, workThroughMishap } from "./cluster_workload.js";

const connect = () => new Cluster([seed], { redisOptions: { maxRetriesPerRequest: null } });
const options = () => ({ connection: connect(), prefix: "{jobs15}" });
const queue = new Queue("squares", options());
const done = new Set();
// A job whose script has met the move halfway is taken up again when its lock has run out.
const patience = { lockDuration: 2000, stalledInterval: 1000, maxStalledCount: 5 };
const worker = new Worker("squares", async ({ data }) => void done.add(data.n), { ...options(), ...patience });
for (const emitter of [queue, worker]) emitter.on("error", (error) => console.log(error.message));

const kept = await workThroughMishap(async (n) => {
  await queue.add("square", { n }, { removeOnComplete: true });
  await sleep(2);
});
while (!kept.every((n) => done.has(n))) await sleep(20);
assert.equal(await queue.getFailedCount(), 0);
console.log(`${kept.length} jobs have run`);
process.exit(0);
