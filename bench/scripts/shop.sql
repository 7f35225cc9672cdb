-- A shop's page for a customer, a few of whom come far more often than the rest: the customer, the
-- orders and the totals.  "writes" in 100 transactions change one of that customer's orders instead.
-- It needs the tables of bench/memoize.sql.  With cached=1 it calls the memoized functions.
\set id random_zipfian(1, :keys, 1.1) - 1
\if random(1, 100) <= :writes
UPDATE shop.orders SET cents = cents + 1 WHERE customer = bench.key(:id) AND number = 1;
\elif :cached
SELECT shop.customer_cached(bench.key(:id)), shop.summary_cached(bench.key(:id)),
       ARRAY(SELECT l FROM shop.lines_cached(bench.key(:id)) l);
\else
SELECT shop.customer(bench.key(:id)), shop.summary(bench.key(:id)),
       ARRAY(SELECT l FROM shop.lines(bench.key(:id)) l);
\endif
