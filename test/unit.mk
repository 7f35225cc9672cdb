# The store alone, as plain programs: see docs/contributing.md.
#
#   make unit [UNIT='memory races']   under ASan and UBSan, then a short seeded fuzz run
#   make unit-arm                     for aarch64, under qemu-user
#   make fuzz [FUZZ_SECONDS=600]      each fuzz target for that long

UNIT_PACKAGES = gcc libc6-dev libxxhash-dev
FUZZ_PACKAGES = $(UNIT_PACKAGES) clang libclang-rt-dev
UNIT_ARM_PACKAGES = libxxhash-dev gcc-aarch64-linux-gnu libc6-dev-arm64-cross qemu-user
TEST_PACKAGES += $(FUZZ_PACKAGES)

UNIT_CC = cc
UNIT_ARM_CC = aarch64-linux-gnu-gcc
FUZZ_CC = clang
FUZZ_SECONDS = 600

UNIT_CFLAGS = -g -O1 -Wall -Wextra -Wno-unused-parameter -fno-strict-aliasing -pthread -Isrc \
	-D_GNU_SOURCE -DSTORE_ASSERTIONS -DSTORE_HASH_MASK=hash_mask -include test/unit/hash_mask.h
UNIT_SANITIZE = -fsanitize=address,undefined -fno-sanitize-recover=all
UNIT_HEADERS = $(wildcard src/store/*.h src/collection/*.h test/unit/*.h) test/unit.mk
UNIT_STORE = $(wildcard src/store/*.c src/collection/*.c)
UNIT_SOURCES = $(UNIT_STORE) $(wildcard test/unit/*.c)
UNIT_MAKE = $(MAKE) -s --no-print-directory $(if $(findstring -j,$(MAKEFLAGS)),,-j$$(nproc))

# $(call unit_build,NAME,COMPILER AND FLAGS) has objects made in build/unit/NAME.
unit_objects = $(patsubst %.c,build/unit/$(1)/%.o,$(2))
define unit_build
build/unit/$(1)/%.o: %.c $$(UNIT_HEADERS)
	@mkdir -p $$(@D)
	$(2) -c -o $$@ $$<

build/unit/$(1)/tests: $$(call unit_objects,$(1),$$(UNIT_SOURCES))
	$(2) -o $$@ $$^
endef

$(eval $(call unit_build,vector,$$(UNIT_CC) $$(UNIT_CFLAGS) $$(UNIT_SANITIZE)))
$(eval $(call unit_build,portable,$$(UNIT_CC) $$(UNIT_CFLAGS) $$(UNIT_SANITIZE) -DSTORE_PORTABLE_MATCH))
$(eval $(call unit_build,arm,$$(UNIT_ARM_CC) $$(UNIT_CFLAGS) -O2 -static))
$(eval $(call unit_build,fuzz,$$(FUZZ_CC) $$(UNIT_CFLAGS) $$(UNIT_SANITIZE) -fsanitize=fuzzer-no-link))

FUZZ_PROGRAMS = $(patsubst test/fuzz/%.c,build/unit/fuzz/%,$(wildcard test/fuzz/*.c))

build/unit/fuzz/store build/unit/fuzz/collection: \
	$(call unit_objects,fuzz,$(UNIT_STORE) test/unit/harness.c $(wildcard test/unit/*model*.c))

build/unit/fuzz/template: build/unit/fuzz/src/fetch/template.o
build/unit/fuzz/src/fetch/template.o build/unit/fuzz/test/fuzz/template.o: src/fetch/template.h

$(FUZZ_PROGRAMS): build/unit/fuzz/%: build/unit/fuzz/test/fuzz/%.o
	$(FUZZ_CC) $(UNIT_SANITIZE) -fsanitize=fuzzer -o $@ $^

.PHONY: unit-arm fuzz

unit:
	@scripts/install-packages $(FUZZ_PACKAGES)
	@$(UNIT_MAKE) build/unit/vector/tests build/unit/portable/tests $(if $(UNIT),,$(FUZZ_PROGRAMS))
	@build/unit/vector/tests $(UNIT)
	@build/unit/portable/tests $(UNIT)
ifndef UNIT
	@for program in $(FUZZ_PROGRAMS); do test/fuzz/run $$program -seed=1 -runs=2000 || exit; done
endif

unit-arm:
	@scripts/install-packages $(UNIT_ARM_PACKAGES)
	@$(UNIT_MAKE) build/unit/arm/tests
	@qemu-aarch64 build/unit/arm/tests $(UNIT)

# On an ARM machine "make unit" covers the same.
ifeq ($(ONLY)$(shell uname -m),x86_64)
TEST_PACKAGES += $(UNIT_ARM_PACKAGES)
STANDALONE_TESTS += unit-arm
endif

fuzz:
	@scripts/install-packages $(FUZZ_PACKAGES)
	@$(UNIT_MAKE) $(FUZZ_PROGRAMS)
	@for program in $(FUZZ_PROGRAMS); do \
		mkdir -p $$program.corpus && \
		test/fuzz/run $$program -max_total_time=$(FUZZ_SECONDS) $$program.corpus || exit; \
	done
