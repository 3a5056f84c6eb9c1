export const wordsOf = (text: string): ReadonlySet<string> => new Set(text.trim().split(/\s+/));

/** Built-in functions that have side effects, or whose result is specific to one connection or call. */
export const STATEFUL_FUNCTIONS = wordsOf(`
  nextval setval currval lastval set_config pg_notify pg_sleep pg_backend_pid txid_current pg_current_xact_id
  pg_advisory_lock pg_advisory_lock_shared pg_advisory_unlock pg_advisory_unlock_shared pg_advisory_unlock_all
  pg_advisory_xact_lock pg_advisory_xact_lock_shared pg_try_advisory_lock pg_try_advisory_lock_shared
  pg_try_advisory_xact_lock pg_try_advisory_xact_lock_shared pg_cancel_backend pg_terminate_backend
  gen_random_uuid gen_random_bytes gen_salt uuid_generate_v1 uuid_generate_v4 uuidv4 uuidv7
  get_lock release_lock release_all_locks is_free_lock is_used_lock last_insert_id found_rows row_count
  connection_id uuid uuid_short random_bytes sleep last_insert_rowid changes total_changes randomblob
`);

/**
 * Keywords, types and common built-in functions that may stand before a parenthesis. The list only saves
 * work: any other name there is looked up in the catalogue.
 */
export const KNOWN_BEFORE_PARENTHESIS = wordsOf(`
  select from join on using where and or not in exists any all some as values value over filter group by having
  union intersect except when then else case between like ilike is distinct lateral materialized set conflict
  returning limit offset row array index key partition against match rollup cube sets if elsif while return
  cast convert char varchar numeric decimal timestamp time date datetime interval
  count sum avg min max total bool_and bool_or array_agg string_agg group_concat row_number rank dense_rank lag lead
  coalesce nullif ifnull iif greatest least abs round floor ceil ceiling mod power sqrt random rand
  lower upper length char_length trim ltrim rtrim substr substring replace concat concat_ws left right position instr
  now extract date_trunc date_part date_format date_add date_sub strftime julianday to_char year month day
  unnest generate_series array_length to_tsvector to_tsquery plainto_tsquery websearch_to_tsquery ts_rank
  json_agg jsonb_agg json_build_object jsonb_build_object row_to_json to_json to_jsonb jsonb_path_query
  json_extract json_unquote json_contains json_object json_array json_arrayagg json_group_array json_each
`);
