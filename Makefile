EXTENSION = partmap
MODULE_big = partmap
OBJS = $(patsubst %.c,%.o,$(sort $(wildcard src/*.c src/*/*.c src/*/*/*.c)))
DATA = $(wildcard sql/*--*.sql sql/*.control)

REGRESS := $(basename $(notdir $(sort $(wildcard test/sql/*.sql))))
ISOLATION := $(basename $(notdir $(sort $(wildcard test/specs/*.spec))))
PROVE_TESTS = $(sort $(wildcard test/t/*.pl))
TAP_TESTS := $(if $(PROVE_TESTS),1)
REGRESS_OPTS = --inputdir=test --outputdir=. --load-extension=partmap --encoding=UTF8 --no-locale
ISOLATION_OPTS = $(REGRESS_OPTS)

# Gives a flag if the compiler and the linker take it, and otherwise nothing.
if_supported = $(shell $(CC) -Werror -shared $(1) -x c /dev/null -o /dev/null 2>/dev/null && echo $(1))
EXPORTS_FLAG = -Wl,--version-script=src/exports.map
PG_CPPFLAGS = -Isrc
PG_CFLAGS = $(EXTRA_CFLAGS)
EXTRA_CLEAN = build

# No bitcode for the JIT is built, so the build needs no clang.
override with_llvm = no

PG_CONFIG ?= pg_config
PGXS := $(wildcard $(shell $(PG_CONFIG) --pgxs 2>/dev/null))

# "make demo" and "make test" install PostgreSQL, so they have to work without it.
ifdef PGXS
include $(PGXS)
# The hot path crosses files.  With link-time optimisation and only the entry points exported,
# it is inlined all the same.
override CFLAGS := $(call if_supported,-flto=auto) $(CFLAGS)
SHLIB_LINK += $(call if_supported,$(EXPORTS_FLAG)) $(filter -lssl -lcrypto,$(LIBS))
# The store includes no header of PostgreSQL's, so it is told here of a server with assertions.
override CPPFLAGS += $(if $(findstring --enable-cassert,$(shell $(PG_CONFIG) --configure)),-DSTORE_ASSERTIONS)
PG_PROVE_FLAGS += -I test/lib
$(OBJS): $(wildcard src/*.h src/*/*.h src/*/*/*.h)
$(shlib): src/exports.map
else
all install installcheck uninstall:
	$(error no PGXS from "$(PG_CONFIG)": install PostgreSQL's server headers, or set PG_CONFIG)
endif

include interpreter/interpreter.mk $(sort $(wildcard scripts/*.mk test/*.mk bench/*.mk))
