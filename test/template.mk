# What the fuzz target for key templates needs beyond the rules in unit.mk.

build/unit/fuzz/template: build/unit/fuzz/src/api/template.o
build/unit/fuzz/src/api/template.o build/unit/fuzz/test/fuzz/template.o: src/api/template.h
