import { readOtherOwners } from "../../db/doctor/catalog.ts";
import type { Table } from "../../db/doctor/catalog.ts";
import { identifier, inSchema, schemaOnly, sql } from "../commands.ts";
import { problem, warning } from "../report.ts";
import type { Command, Finding, Verdict } from "../report.ts";
import type { Subject } from "../subject.ts";
import { amount, listed, named } from "../words.ts";
import { needsMigration } from "./schema.ts";

/** From this version, inheritance belongs to each grant and no longer to the role. */
const INHERIT_BY_GRANT = 160_000;

const isHowdahs = ({ name }: Table): boolean => name.startsWith("howdah_");
const isHidden = ({ isFiltered, hasPolicy }: Table): boolean => isFiltered && !hasPolicy;
const namesOf = (tables: Table[]): string => listed(tables.map(({ name }) => name));

function isUnusable(table: Table): boolean {
  // Only a migration writes to the ledgers.
  const isLedger = table.name.endsWith("migrations");
  return !table.mayRead || (!table.mayWrite && !isLedger) || isHidden(table);
}

export async function checkPrivileges(subject: Subject): Promise<Verdict> {
  const role = named(subject.server.role);
  const jobs = await subject.table();
  if (jobs === undefined) {
    return { summary: `${role} would own the queue.`, findings: await schemaRights(subject) };
  }
  const tables = await subject.tables();
  // Until it is a member, the rest cannot be judged: membership may mend it all.
  const findings = jobs.hasOwnersRights
    ? [...(await schemaRights(subject)), ...ownTables(subject, tables)]
    : [await notOwner(subject, jobs, tables)];
  return {
    summary:
      `The queue belongs to ${named(jobs.owner)}, ` +
      `whose rights this login ${jobs.hasOwnersRights ? "has" : "lacks"}.`,
    findings: [...findings, ...policies(tables), ...(await otherOwners(subject, jobs, tables))],
  };
}

async function schemaRights(subject: Subject): Promise<Finding[]> {
  const { schema, server, settings } = subject;
  const { exists, mayUse, mayCreate } = await subject.access();
  // What a migration creates goes to the queue's owner, who needs the right too.
  const grantee = identifier((await subject.table())?.owner ?? server.role);
  const subjectOf = `${named(server.role)} may not`;
  if (!exists) {
    if (mayCreate || settings.noMigrate) return [];
    return [
      problem(
        "cannot-create-schema",
        `${subjectOf} create a schema in this database, so a node cannot install the queue.`,
        "As an administrator, create it for this login.",
        sql(`create schema ${identifier(schema.name)} authorization ${grantee}`),
      ),
    ];
  }
  const cure = "As the schema's owner or an administrator, grant that.";
  const grant = sql(`grant usage, create on schema ${identifier(schema.name)} to ${grantee}`);
  if (!mayUse) return [problem("cannot-use-schema", `${subjectOf} use the schema.`, cure, grant)];
  if (mayCreate || settings.noMigrate) return [];
  const finding = (await needsMigration(subject)) ? problem : warning;
  const message = `${subjectOf} create objects in the schema, as installing or upgrading Howdah does.`;
  return [finding("cannot-create-objects", message, cure, grant)];
}

async function notOwner(subject: Subject, jobs: Table, tables: Table[]): Promise<Finding> {
  const { server, settings } = subject;
  const [role, owner] = [named(server.role), named(jobs.owner)];
  const [code, fact] = jobs.isMemberOfOwner
    ? [
        "membership-not-inherited",
        `${role} is a member of ${owner}, but NOINHERIT keeps its rights away.`,
      ]
    : ["not-owner", `${role} is not a member of ${owner}, which owns the jobs table.`];
  const [cure, ...commands] = becomeOwner(subject, jobs, tables);

  const unusable = tables.filter(isUnusable);
  if (!(await subject.access()).mayUse) {
    return problem(code, `${fact} It may not use the schema.`, cure, ...commands);
  }
  if (unusable.length > 0) {
    const effect = unusable.every(isHidden)
      ? `Row security hides the rows of ${namesOf(unusable)} from it, whatever it is granted.`
      : `It cannot read and write ${namesOf(unusable)}.`;
    return problem(code, `${fact} ${effect}`, cure, ...commands);
  }
  const finding = !settings.noMigrate && (await needsMigration(subject)) ? problem : warning;
  const effect = "It can use the tables, but cannot install or upgrade Howdah, or build an index.";
  return finding(code, `${fact} ${effect}`, cure, ...commands);
}

function becomeOwner(
  { server, schema }: Subject,
  jobs: Table,
  tables: Table[],
): [cure: string, ...commands: Command[]] {
  const role = identifier(server.role);
  // A member of a superuser can become that superuser.
  if (jobs.isOwnerSuperuser) {
    return [
      "The owner is a superuser, so do not grant it. If nodes are to use this login, hand the " +
        "tables over as that superuser.",
      sql(`grant usage, create on schema ${identifier(schema.name)} to ${role}`),
      ...tables.map(({ name }) => sql(`alter table ${inSchema(schema, name)} owner to ${role}`)),
    ];
  }
  const grant = `grant ${identifier(jobs.owner)} to ${role}`;
  const statements =
    server.versionNumber >= INHERIT_BY_GRANT
      ? [`${grant} with inherit true`]
      : [grant, `alter role ${role} inherit`];
  return [
    "If nodes are to use this login, give it the owner's rights as an administrator.",
    ...statements.map(sql),
  ];
}

/** Even an owner can be shut out: by FORCE ROW LEVEL SECURITY, or by a REVOKE. */
function ownTables({ schema }: Subject, tables: Table[]): Finding[] {
  const own = tables.filter((table) => table.hasOwnersRights && isUnusable(table));
  const hidden = own.filter(isHidden);
  const revoked = own.filter((table) => !isHidden(table));
  const forced = problem(
    "row-security-forced",
    `Row security is forced on ${namesOf(hidden)} with no policy for this login, so nodes see no rows there.`,
    "As the owner, stop forcing it. Other roles stay shut out.",
    ...hidden.map(({ name }) =>
      sql(`alter table ${inSchema(schema, name)} no force row level security`),
    ),
  );
  const lacking = problem(
    "privileges-revoked",
    `The owner's privileges on ${namesOf(revoked)} have been revoked.`,
    "As the owner, grant them again.",
    ...revoked.map(({ name, owner }) =>
      sql(`grant all on ${inSchema(schema, name)} to ${identifier(owner)}`),
    ),
  );
  return [forced, lacking].filter(({ commands }) => commands.length > 0);
}

function policies(tables: Table[]): Finding[] {
  const filtered = tables.filter(({ isFiltered, hasPolicy }) => isFiltered && hasPolicy);
  if (filtered.length === 0) return [];
  return [
    warning(
      "row-security-policies",
      `Policies decide which rows of ${namesOf(filtered)} this login sees. A job that they hide never runs.`,
      "Make sure that they let this login read and write every row.",
    ),
  ];
}

async function otherOwners(subject: Subject, jobs: Table, tables: Table[]): Promise<Finding[]> {
  const others = await readOtherOwners(subject.db, subject.schema, jobs.owner);
  return others.map(({ owner, objects }) => {
    const isShutOut = tables.some(
      (table) => isHowdahs(table) && table.owner === owner && isUnusable(table),
    );
    return (isShutOut ? problem : warning)(
      "objects-owned-by-other",
      `${named(owner)} owns ${amount(objects, "howdah_* object")}, while the jobs table belongs to ` +
        `${named(jobs.owner)}. ` +
        (isShutOut
          ? "This login cannot use them."
          : "Other logins may fail to use or upgrade them."),
      `Run this as ${named(owner)} or a superuser. It gives them to the owner of the jobs table.`,
      schemaOnly(subject.schema),
    );
  });
}
