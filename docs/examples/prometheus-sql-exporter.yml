# partmap's metrics for the Prometheus SQL exporter (Debian's prometheus-sql-exporter).
#
# Name each database that has maps under "connections".  The server is found through PGHOST and PGPORT
# unless the URL names one.  The role needs only pg_read_all_stats.  If partmap is not in the role's
# search_path, add its schema to the views' names.
jobs:
  - name: partmap
    interval: 15s
    connections:
      - postgres://prometheus@/postgres?sslmode=disable
    queries:
      - name: partmap_map
        help: What a map holds now, and its limits
        labels: [map]
        values: [items, used_bytes, size_bytes, max_value_bytes, shards]
        query: |
          SELECT map::text, items, used_bytes, coalesce(size_bytes, 0) AS size_bytes,
            coalesce(max_value_bytes, 0) AS max_value_bytes, coalesce(shards, 0) AS shards
          FROM pm_stats

      - name: partmap_events_total
        help: What has happened in a map since the server started or pm_reset_stats() was called
        labels: [map]
        values: [hits, misses, writes, deletes, evictions, expirations, lock_waits]
        query: |
          SELECT map::text, hits, misses, writes, deletes, evictions, expirations, lock_waits
          FROM pm_stats

      - name: partmap_memory_bytes
        help: Shared memory of all maps of the server, the part that idle connections hold, and the limit
        values: [allocated, retired, max_memory]
        query: |
          SELECT coalesce(sum(size_bytes), 0) AS allocated,
            coalesce(sum(size_bytes) FILTER (WHERE retired), 0) AS retired,
            pg_size_bytes(current_setting('partmap.max_memory')) AS max_memory
          FROM pm_memory
