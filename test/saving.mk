# What the fuzz target for saved files is made of.  test/unit.mk builds and runs it.

SAVED_FILE_OBJECT = build/unit/fuzz/src/save/format.o

build/unit/fuzz/saved_file: $(SAVED_FILE_OBJECT) \
	$(patsubst %.c,build/unit/fuzz/%.o,$(wildcard src/store/*.c src/collection/*.c) test/unit/harness.c)
$(SAVED_FILE_OBJECT) build/unit/fuzz/test/fuzz/saved_file.o: $(wildcard src/save/*.h)
