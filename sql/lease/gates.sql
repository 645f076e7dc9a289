-- What decides, for one lease, which jobs a node may take.
create type @schema.howdah_gates as (
  task_ids integer[],
  due_at timestamptz,
  forbidden_flags text[],
  -- The node asks a function for them, which may answer otherwise next time.
  flags_may_change boolean,
  -- Tasks that are paused or at a limit.
  held_task_ids integer[],
  -- By task id, the keys that are at a limit: [{"path": [...], "keys": {"<key>": true}}].
  held_keys jsonb,
  -- Named queues that are paused, or that this lease has tried in vain.
  closed_queue_ids integer[],
  is_indexed boolean,
  -- As in the request, and with what is left of each cap.
  limits jsonb,
  -- Tasks with a limit that has less room than the lease wants.
  tight_task_ids integer[],
  -- As in the request.
  turns jsonb,
  -- Others have the row locks of all that this lease has found so far.
  is_contended boolean
);
