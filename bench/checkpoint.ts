import pg from "pg";

const INSUFFICIENT_PRIVILEGE = "42501";

/** Flushes earlier writes, so that the next run does not pay for them. False if the role may not. */
export async function checkpoint(pool: pg.Pool): Promise<boolean> {
  try {
    await pool.query("checkpoint");
    return true;
  } catch (error) {
    if (error instanceof pg.DatabaseError && error.code === INSUFFICIENT_PRIVILEGE) return false;
    throw error;
  }
}
