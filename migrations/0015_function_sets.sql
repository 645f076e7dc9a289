-- The versions of sql/ that are installed. src/db/function-files.ts explains them.
create table @schema.howdah_function_sets (
  version text primary key,
  installed_at timestamptz not null default clock_timestamp(),
  -- Nodes keep this fresh for the version that they call.
  used_at timestamptz not null default now()
);
