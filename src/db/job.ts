/** A row of the jobs table. */
export interface DbJob {
  id: string;
  job_queue_id: number | null;
  task_id: number;
  payload: unknown;
  priority: number;
  run_at: Date;
  attempts: number;
  max_attempts: number;
  last_error: string | null;
  created_at: Date;
  updated_at: Date;
  key: string | null;
  revision: number;
  locked_at: Date | null;
  locked_by: string | null;
  flags: Record<string, true> | null;
  is_available: boolean;
}

export interface Job extends DbJob {
  task_identifier: string;
  /** The add was a repeat under `unique: { within }`, and added nothing. The id is the first job's. */
  is_duplicate?: true;
}

export const DEFAULT_MAX_ATTEMPTS = 25;

/** The largest payload, as JSON text, that Howdah adds or runs. */
export const MAX_PAYLOAD_BYTES = 64 * 1024 * 1024;
