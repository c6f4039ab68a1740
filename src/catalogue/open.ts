// From an address to its catalogue.
import { sharedCluster } from "../cluster/connect.js";
import type { CatalogueAddress } from "../transport/address.js";
import type { Catalogue } from "./catalogue.js";
import { FileCatalogue } from "./file/catalogue.js";
import { NatsCatalogue } from "./nats/catalogue.js";

const opened = new Map<string, Catalogue>();

/** A process has one for each cluster or file, so that all who ask share its connection and what it remembers. */
export function catalogueAt(address: CatalogueAddress): Catalogue {
  const url = "path" in address ? address.path : `nats://${address.servers.join("+")}`;
  const catalogue =
    opened.get(url) ??
    ("path" in address ? new FileCatalogue(url) : new NatsCatalogue(url, sharedCluster(address.servers)));
  opened.set(url, catalogue);
  return catalogue;
}

/** Throws if a file is faulty, or lacks the stream that the address names. A cluster's streams may yet come. */
export async function checkAddress(address: CatalogueAddress): Promise<void> {
  const catalogue = catalogueAt(address);
  if (catalogue instanceof FileCatalogue) await catalogue.check(address.name);
}
