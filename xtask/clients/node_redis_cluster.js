// Writes through node-redis's cluster client.

import { createCluster } from "@redis/client";
import { seed, writeAndReadBack } from "./cluster_workload.js";

const client = createCluster({ rootNodes: [{ socket: seed }] });
client.on("error", (error) => console.log(error.message));
await client.connect();
await writeAndReadBack(client, "node-redis");
client.destroy();
