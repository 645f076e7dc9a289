import type { Setup } from "../api/setup.ts";
import type { Settings } from "../config/settings.ts";
import type { Queryable } from "../db/database.ts";
import { JOBS_TABLE, readJobIndexes, readSchemaAccess, readTables } from "../db/doctor/catalog.ts";
import type { Table } from "../db/doctor/catalog.ts";
import type { Server } from "../db/doctor/server.ts";
import { readLiveNodes } from "../db/doctor/work.ts";
import type { LiveNode } from "../db/doctor/work.ts";
import { ping } from "../db/listen.ts";
import { readSchemaState } from "../db/schema-state.ts";
import { Schema } from "../db/schema.ts";
import { Link } from "./link.ts";
import type { Thresholds } from "./thresholds.ts";

/** "unknown" is a pooler that would not give the second connection that tells its mode. */
export type Pooling = "none" | "session" | "transaction" | "unknown";

/** The database under examination. What several checks need to know is read once. */
export class Subject {
  readonly settings: Settings;
  readonly schema: Schema;
  readonly db: Queryable;
  readonly link: Link;
  readonly server: Server;
  readonly thresholds: Thresholds;
  readonly #setup: Setup;
  readonly #isDirect: boolean;

  readonly access = once(() => readSchemaAccess(this.db, this.schema));
  readonly tables = once(() => readTables(this.db, this.schema));
  readonly indexes = once(() => readJobIndexes(this.db, this.schema));
  readonly schemaState = once(() => readSchemaState(this.db, this.schema));
  readonly pooling = once(() => this.#findPooling());
  /** Undefined if this role may not see them. */
  readonly liveNodes = once(async (): Promise<LiveNode[] | undefined> => {
    if ((await this.table("howdah_nodes")) === undefined) return [];
    return (await this.maySee("howdah_nodes")) ? readLiveNodes(this.db) : undefined;
  });

  constructor(setup: Setup, thresholds: Thresholds, link: Link, server: Server) {
    this.settings = setup.settings;
    this.schema = new Schema(setup.settings.schema);
    this.db = link.db;
    this.link = link;
    this.server = server;
    this.thresholds = thresholds;
    this.#setup = setup;
    this.#isDirect = server.processId === link.announcedProcessId;
  }

  async table(name: string = JOBS_TABLE): Promise<Table | undefined> {
    return (await this.tables()).find((table) => table.name === name);
  }

  /** Whether this role can read the table's rows. Row security would make it seem empty. */
  async maySee(name: string): Promise<boolean> {
    const table = await this.table(name);
    if (!table?.mayRead || (table.isFiltered && !table.hasPolicy)) return false;
    return (await this.access()).mayUse;
  }

  /** Checks run one after another, so there are never more than two connections. */
  async withSecondLink<T>(url: string | undefined, use: (link: Link) => Promise<T>): Promise<T> {
    const link = new Link(this.#setup, this.thresholds, url);
    try {
      return await use(link);
    } finally {
      await link.close();
    }
  }

  /** In transaction mode a client either moves between server processes, or shares one. */
  async #findPooling(): Promise<Pooling> {
    const { processId } = this.server;
    if (this.#isDirect) return "none";
    return this.withSecondLink(undefined, async (other): Promise<Pooling> => {
      const theirs = await ping(other.session);
      const ours = await ping(this.link.session);
      const isShared = theirs === ours || ours !== processId;
      return isShared || theirs !== (await ping(other.session)) ? "transaction" : "session";
    }).catch(() => "unknown");
  }
}

function once<T>(read: () => Promise<T>): () => Promise<T> {
  let result: Promise<T> | undefined;
  return () => (result ??= read());
}
