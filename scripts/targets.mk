# Targets that install what they need and use a private copy of PostgreSQL: see docs/contributing.md.

export PG_CONFIG EXTRA_CFLAGS

# Debian packages that the tests need.  Other fragments add theirs.
TEST_PACKAGES +=

.PHONY: test test-packages unit models psql

test: test-packages
ifndef ONLY
	@$(MAKE) --no-print-directory unit models
endif
	@scripts/run-tests $(ONLY)

test-packages:
	@scripts/install-packages $(sort $(TEST_PACKAGES))

psql:
	@scripts/sandbox
