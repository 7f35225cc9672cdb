# Slower checks than "make test": see docs/contributing.md.  ONLY names other tests for the first four.

SOAK_SECONDS ?= 1200

.PHONY: assertions valgrind ubsan coverage soak differential generated ledgersmb regression-queries

assertions: test-packages
	@test/checkers/assertions $(ONLY)

valgrind:
	@test/checkers/valgrind $(or $(ONLY),regress)

ubsan: test-packages
	@test/checkers/ubsan $(ONLY)

coverage: test-packages
	@test/checkers/coverage $(ONLY)

soak:
	@SOAK_SECONDS=$(SOAK_SECONDS) PROVE_FLAGS=--verbose scripts/run-tests soak

# Without SEED, each run tries seeds of its own.
differential:
	@PARTMAP_SEED=$(or $(SEED),$$(date +%s)) PARTMAP_ROUNDS=$(or $(ROUNDS),1000) PROVE_FLAGS=--verbose \
		scripts/run-tests table_differential

generated:
	@PARTMAP_SEED=$(or $(SEED),$$(date +%s)) PARTMAP_ROUNDS=$(or $(ROUNDS),100) PROVE_FLAGS=--verbose \
		scripts/run-tests memoize_generated query_cache_generated

ledgersmb:
	@test/checkers/ledgersmb

regression-queries:
	@test/checkers/regression-queries $(ONLY)
