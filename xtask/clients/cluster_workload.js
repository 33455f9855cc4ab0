// What the programs on a cluster share. Each works until its standard input ends, while slots move and
// primaries change. Only after a crash may a request fail or a write be lost.

import assert from "node:assert/strict";
import { setTimeout as sleep } from "node:timers/promises";

export const seed = { host: "127.0.0.1", port: Number(process.env.SERVER_PORT) };
export const expectsCrash = process.env.MISHAP === "crash";

let isCalm = false;
process.stdin.on("end", () => (isCalm = true)).resume();

// Calls `step` with 0, 1, 2... and returns the numbers whose work must have been kept.
export async function workThroughMishap(step) {
  const kept = [];
  for (let n = 0, sinceCalm = 0; sinceCalm < 300; n++) {
    const wasCalm = isCalm;
    try {
      await step(n);
      if (wasCalm || !expectsCrash) kept.push(n);
      if (wasCalm) sinceCalm++;
    } catch (error) {
      if (!expectsCrash) throw error;
      await sleep(10);
    }
  }
  return kept;
}

export async function writeAndReadBack(client, name) {
  const kept = await workThroughMishap((n) => client.set(`${name}:${n}`, `${n}`));
  for (const n of kept) assert.equal(await client.get(`${name}:${n}`), `${n}`);
  console.log(`${kept.length} writes were kept`);
}
