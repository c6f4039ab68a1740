// How we prove ourselves to the servers, and they to us.
// Credentials come from the variables that NATS's own tools read, and never from an address.
import { readFileSync } from "node:fs";
import type { Socket } from "node:net";
import type { PeerCertificate } from "node:tls";
import type { NodeConnectionOptions } from "@nats-io/transport-node";
import { codeOf, messageOf, UserError } from "../system/errors.js";

/** The servers refuse our credentials, or we refuse their certificate. Trying again does not help. */
export class AccessError extends UserError {}

let secrets: Record<string, Buffer | undefined> | null = null;

/** Reads the files that the environment names, once, so that a change of user cannot take them away. */
export function readCredentials(): NonNullable<typeof secrets> {
  const read = (variable: string): [string, Buffer | undefined] => {
    const path = process.env[variable];
    try {
      return [variable, path ? readFileSync(path) : undefined];
    } catch (error) {
      throw new UserError(`cannot read the file that ${variable} names: ${messageOf(error)}`);
    }
  };
  secrets ??= Object.fromEntries(["NATS_CREDS", "NATS_NKEY", "NATS_CA", "NATS_CERT", "NATS_KEY"].map(read));
  return secrets;
}

export async function accessOf(
  nats: typeof import("@nats-io/transport-node"),
): Promise<Partial<NodeConnectionOptions>> {
  const { NATS_USER, NATS_PASSWORD, NATS_TOKEN } = process.env;
  const { NATS_CREDS, NATS_NKEY, NATS_CA, NATS_CERT, NATS_KEY } = readCredentials();
  const seed = NATS_NKEY && Buffer.from(/^S[A-Z2-7]{57}/m.exec(String(NATS_NKEY))?.[0] ?? "");
  const [ca, cert, key] = [NATS_CA, NATS_CERT, NATS_KEY].map((pem) => pem?.toString());
  const tls = await import("node:tls");
  // The client names no host to Node when it connects to an IP address, and Node then expects "localhost".
  function checkServerIdentity(
    this: { servername?: string; socket?: Socket },
    _: string,
    shown: PeerCertificate,
  ): Error | undefined {
    return tls.checkServerIdentity(this.servername || (this.socket?.remoteAddress ?? ""), shown);
  }
  const secured = { ca, cert, key, checkServerIdentity };
  return {
    ...(NATS_PASSWORD ? { user: NATS_USER, pass: NATS_PASSWORD } : { token: NATS_TOKEN ?? NATS_USER }),
    ...(NATS_CREDS
      ? { authenticator: nats.credsAuthenticator(NATS_CREDS) }
      : seed && { authenticator: nats.nkeyAuthenticator(seed) }),
    ...((ca || cert) && { tls: secured }),
  };
}

/** An `AccessError` if that is why connecting failed, and else the error as it is. */
export function explained(error: unknown): unknown {
  const text = messageOf(error);
  if (/authorization violation|authentication (expired|revoked)/i.test(text))
    return new AccessError(
      `the cluster refuses our credentials (${text}); check NATS_USER and NATS_PASSWORD, NATS_TOKEN, NATS_CREDS or NATS_NKEY`,
    );
  if (/CERT|UNABLE_TO_VERIFY/.test(codeOf(error) ?? ""))
    return new AccessError(
      `a certificate was refused (${text.trim()}); check NATS_CA, NATS_CERT and the servers' address`,
    );
  return error;
}
