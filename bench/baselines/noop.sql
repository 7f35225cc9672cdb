-- The floor of a round trip: a parameter in, a row out, and no work between.
\set id random(1, :keys)
SELECT :id::text;
