import pg from "pg";
import { expect, onTestFinished } from "vitest";

import { resolveSetup } from "../../src/api/setup.ts";
import { examine } from "../../src/doctor/examine.ts";
import { THRESHOLDS } from "../../src/doctor/thresholds.ts";
import { uniqueName } from "../support/database.ts";
import { HOWDAH_CLI, recordingLogger, startProcess } from "../support/nodes.ts";

export const PASSWORD = "s3cret-of-the-test";
/** Ends any quoting that is careless, and would drive a terminal. */
export const HOSTILE = `a"b'c\\ $(d);\n\u001b[2J`;

/** The doctor's report, from this process. `thresholds` spares a test the wait for a real age. */
export async function diagnose(db, options = {}, thresholds = {}) {
  const setup = resolveSetup({ ...db.options, logger: recordingLogger().logger, ...options });
  const report = await examine(setup, { ...THRESHOLDS, ...thresholds });
  const check = (name) => report.checks.find((each) => each.name === name);
  const findings = report.checks.flatMap((each) => each.findings);
  return {
    ...report,
    check,
    /** A check's findings, each as "severity code". */
    codes: (name) => check(name).findings.map(({ severity, code }) => `${severity} ${code}`),
    finding: (code) => findings.find((each) => each.code === code),
    unfinished: report.checks.filter(({ status }) => status === "unknown").map(({ name }) => name),
  };
}

/** Runs a finding's commands as printed: SQL as the administrator, and the shell's as `db`'s login. */
export async function cure(db, { commands }) {
  expect(commands).not.toEqual([]);
  for (const { language, text } of commands) {
    expect(text).not.toMatch(/\p{Cc}/u);
    if (language === "sql") {
      await db.pool.query(text);
      continue;
    }
    const script = `howdah() { "$NODE" "$CLI" "$@"; }; ${text}`;
    const env = { NODE: process.execPath, CLI: HOWDAH_CLI, DATABASE_URL: db.connectionString };
    expect(await startProcess("bash", ["-c", script], { env }).exited).toMatchObject({ code: 0 });
  }
}

export function through(db, changes) {
  const connectionString = Object.assign(new URL(db.connectionString), changes).href;
  return { ...db, connectionString, options: { ...db.options, connectionString } };
}

/** `db` as a new ordinary login sees it. Its `query` stays the administrator's. */
export async function newLogin(db, attributes = "", prefix = "doctor") {
  const name = uniqueName(prefix);
  const role = pg.escapeIdentifier(name);
  await db.pool.query(`create role ${role} login password '${PASSWORD}' ${attributes}`);
  onTestFinished(() => db.pool.query(`drop owned by ${role} cascade; drop role ${role}`));
  return { ...through(db, { username: encodeURIComponent(name), password: PASSWORD }), name, role };
}

/** A new login that owns the schema, which `install` fills. */
export async function newOwner(db, install, attributes = "") {
  const owner = await newLogin(db, attributes);
  await db.query(`create schema @schema authorization ${owner.role}`);
  await install({ ...owner.options, logger: recordingLogger().logger });
  return owner;
}

/** A connection that the test may have ended from outside. */
export async function openClient(db) {
  const client = new pg.Client(db.connectionString).on("error", () => {});
  await client.connect();
  onTestFinished(() => client.end());
  return (text) => client.query(db.render(text));
}

export const databaseOf = (db) => new URL(db.connectionString).pathname.slice(1);
