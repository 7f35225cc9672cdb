\set ECHO none
-- For tables of cases: a statement's first value, or its SQLSTATE and message.
CREATE FUNCTION pg_temp.attempt(statement text) RETURNS text LANGUAGE plpgsql AS $$
DECLARE
	result text;
BEGIN
	IF statement !~ '^SELECT' THEN
		EXECUTE statement;
		RETURN 'done';
	END IF;
	EXECUTE statement INTO result;
	RETURN coalesce(result, 'NULL');
EXCEPTION WHEN OTHERS THEN
	RETURN SQLSTATE || ': ' || SQLERRM;
END $$;
\set ECHO all
