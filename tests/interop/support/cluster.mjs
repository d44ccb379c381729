// Three nodes on one PostgreSQL and one Redis, behind nginx.

import { readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";

import { caller, newMasterKey, prepareNode } from "./nodes.mjs";
import { postgres } from "./postgres.mjs";
import { freePort, scratch, start } from "./process.mjs";

/** What nginx says when a node takes a request with it. */
export const NO_ANSWER = "No node answered. Try again.";

async function balancer(t, port, nodes) {
  const folder = scratch();
  const temporary = ["client_body", "proxy", "fastcgi", "uwsgi", "scgi"].map((name) => `${name}_temp_path ${name};`);
  const config = `
    daemon off; master_process off; pid nginx.pid; events {}
    http {
      ${temporary.join(" ")}
      log_format node $upstream_addr;
      access_log nodes.log node;
      upstream mortise { ${nodes.map((node) => `server 127.0.0.1:${node.port} max_fails=0;`).join(" ")} }
      server {
        listen 127.0.0.1:${port};
        location / {
          proxy_pass http://mortise;
          proxy_set_header Host $http_host;
          proxy_set_header X-Forwarded-For $remote_addr;
          error_page 502 504 = @unanswered;
        }
        location @unanswered {
          add_header Retry-After 1 always;
          return 503 "${NO_ANSWER}";
        }
      }
    }`;
  writeFileSync(join(folder, "nginx.conf"), config);
  await start(t, port, "/usr/sbin/nginx", ["-p", folder, "-c", "nginx.conf", "-e", "stderr"]);
  return () => readFileSync(join(folder, "nodes.log"), "utf8").split("\n").slice(0, -1);
}

export async function redisServer(t) {
  const [port, cwd] = [await freePort(), scratch()];
  let running;
  const redis = {
    url: `redis://127.0.0.1:${port}`,
    async start() {
      running = await start(t, port, "redis-server", ["--bind", "127.0.0.1", "--port", port, "--save", ""], { cwd });
    },
    stop: () => running.stop(),
  };
  await redis.start();
  return redis;
}

/** The nodes are not started yet. `routed` lists the node that nginx chose for each request so far. */
export async function prepareCluster(t, config) {
  const nodes = [];
  // Before their database.
  t.after(() => Promise.all(nodes.map((node) => node.stop())));
  const [database, redis, port] = [await postgres(t), await redisServer(t), await freePort()];
  const issuer = `http://127.0.0.1:${port}`;
  const env = {
    MORTISE_ISSUER: issuer,
    MORTISE_TRUSTED_PROXIES: '["127.0.0.1"]',
    MORTISE_DATABASE_URL: database.url,
    MORTISE_REDIS_URL: redis.url,
    MORTISE_MASTER_KEY: newMasterKey(),
  };
  while (nodes.length < 3) nodes.push(await prepareNode(t, config, { env }));
  const routed = await balancer(t, port, nodes);
  return { issuer, env, nodes, database, redis, routed, call: caller(issuer) };
}
