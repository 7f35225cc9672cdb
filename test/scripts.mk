# What runs the Redis port's Lua scripts, as plain programs, by the rules in unit.mk.
#
#   make unit-confinement             shows that an interpreter can open no file or socket

SCRIPT_FUZZ_OBJECTS = $(patsubst %.c,build/unit/fuzz/%.o, test/fuzz/script.c \
	src/resp/script/channel.c src/resp/script/message.c $(wildcard src/resp/wire/*.c))

$(SCRIPT_FUZZ_OBJECTS): $(wildcard src/resp/script/*.h src/resp/wire/*.h)
build/unit/fuzz/script: $(SCRIPT_FUZZ_OBJECTS)

# No sanitizer can run within the limits that are tested.
build/unit/confined: test/resp/confined.c interpreter/confine.c $(wildcard src/resp/script/*.h)
	@mkdir -p $(@D)
	$(UNIT_CC) $(UNIT_CFLAGS) -o $@ $(filter %.c,$^) -lseccomp

.PHONY: unit-confinement

unit-confinement:
	@scripts/install-packages $(UNIT_PACKAGES) libseccomp-dev
	@$(UNIT_MAKE) build/unit/confined
	@build/unit/confined

ifeq ($(UNIT)$(shell uname -s),Linux)
unit: unit-confinement
endif
