# The benchmark: see docs/performance.md.  Variables given to make reach it through the environment.

.PHONY: bench bench-publish bench-module

bench:
	@bench/run

bench-publish:
	@bench/publish.pl build/bench

# For bench/run alone: the extension's objects and the timed loops, as the library $(BENCH_MODULE).
BENCH_OBJS = $(patsubst %.c,%.o,$(wildcard bench/module/*.c))

$(BENCH_OBJS): $(wildcard bench/*.h bench/module/*.h src/*.h src/*/*.h src/*/*/*.h)

bench-module: $(OBJS) $(BENCH_OBJS)
	$(CC) $(CFLAGS) -shared -o $(BENCH_MODULE) $^ $(LDFLAGS) $(LDFLAGS_SL) $(SHLIB_LINK) -lm
