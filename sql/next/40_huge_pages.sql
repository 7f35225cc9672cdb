
-- Huge pages.  partmap_memory() keeps its columns, as users' views may depend on it.

CREATE FUNCTION partmap_segments()
RETURNS TABLE (datid oid, relid oid, size_bytes bigint, retired boolean, huge_page_bytes bigint)
AS 'MODULE_PATHNAME', 'partmap_memory' LANGUAGE c VOLATILE PARALLEL RESTRICTED ROWS 10;
COMMENT ON FUNCTION partmap_segments() IS 'the rows of the view pm_memory';
COMMENT ON FUNCTION partmap_memory() IS 'the first four columns of the view pm_memory';

CREATE OR REPLACE VIEW pm_memory AS SELECT * FROM partmap_segments();
