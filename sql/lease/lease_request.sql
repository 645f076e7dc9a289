-- src/db/lease.ts describes the fields.
create type @schema.howdah_lease_request as (
  node_id text,
  epoch integer,
  task_ids integer[],
  wanted integer,
  free_slots integer,
  max_run integer,
  byte_room bigint,
  max_payload_bytes integer,
  forbidden_flags text[],
  flags_may_change boolean,
  limits jsonb,
  node_now timestamptz,
  bookmark_priority integer,
  bookmark_run_at double precision,
  held_task_ids integer[],
  held_keys jsonb,
  turns jsonb,
  done_ids bigint[]
);
