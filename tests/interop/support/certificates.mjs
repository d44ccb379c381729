// Certificates for servers on loopback.

import { execFileSync } from "node:child_process";
import { readFileSync } from "node:fs";
import { join } from "node:path";

import { scratch } from "./process.mjs";

const NEW_KEY = ["req", "-x509", "-newkey", "ec", "-pkeyopt", "ec_paramgen_curve:P-256", "-nodes", "-days", "2"];

/** Leaves `name.pem` and `name.key` in a folder, and returns the certificate. */
export function certificate(name, cwd = scratch(), more = []) {
  const files = ["-subj", `/CN=${name}`, "-keyout", `${name}.key`, "-out", `${name}.pem`];
  execFileSync("openssl", [...NEW_KEY, ...files, ...more], { cwd, stdio: "pipe" });
  return readFileSync(join(cwd, `${name}.pem`), "utf8");
}

/** Leaves `ca` and, from it, `server` for 127.0.0.1 in a folder. Returns the CA's certificate. */
export function serverCertificate(folder) {
  const ca = certificate("ca", folder);
  const extensions = ["subjectAltName=IP:127.0.0.1", "basicConstraints=CA:FALSE"].flatMap((one) => ["-addext", one]);
  certificate("server", folder, ["-CA", "ca.pem", "-CAkey", "ca.key", ...extensions]);
  return ca;
}
