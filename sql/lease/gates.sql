create type @schema.howdah_gates as (
  forbidden_flags text[],
  -- Tasks that are paused or at a limit. Their jobs also hold up the named queues that they lead.
  held_task_ids integer[],
  paused_queue_ids integer[],
  -- By task id, the keys that are at a limit: [{"path": [...], "keys": {"<key>": true}}].
  held_keys jsonb
);
