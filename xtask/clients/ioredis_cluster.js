// Writes through ioredis's cluster client.

import { Cluster } from "ioredis";
import { seed, writeAndReadBack } from "./cluster_workload.js";

const client = new Cluster([seed]);
await writeAndReadBack(client, "ioredis");
client.disconnect();
