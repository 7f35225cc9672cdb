# What the fuzz target for saved files is made of.  test/unit.mk builds and runs it.

SAVED_FILE_OBJECTS = $(patsubst %,build/unit/fuzz/src/save/%.o,header stream)

build/unit/fuzz/saved_file: $(SAVED_FILE_OBJECTS) \
	$(patsubst %.c,build/unit/fuzz/%.o,$(wildcard src/store/*.c src/collection/*.c) test/unit/harness.c)
$(SAVED_FILE_OBJECTS) build/unit/fuzz/test/fuzz/saved_file.o: $(wildcard src/save/*.h)
