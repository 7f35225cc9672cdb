/*
 * main.c
 *		Runs the store's tests, each in a process of its own, and prints TAP.
 *
 * With arguments, runs only the groups and tests that they name.
 */
#include <stdio.h>
#include <sys/resource.h>
#include <sys/wait.h>
#include <unistd.h>

#include "harness.h"
#include "store/tag_match.h"

/* Processor time, so that a loop with no end fails and a busy machine does not. */
#define CPU_SECONDS_PER_TEST 300

static const struct
{
	const char *name;
	const Test *tests;
} groups[] = {
	{"lookup", lookup_tests},
	{"limits", limit_tests},
	{"memory", memory_tests},
	{"random", random_tests},
	{"damage", damage_tests},
	{"races", race_tests},
	{"locks", lock_tests},
	{"save", save_tests},
	{"sliding", sliding_tests},
	{"leases", lease_tests},
	{"volatile", volatile_tests},
	{"full", full_tests},
	{"collections", collection_tests},
};

static bool
is_named(const char *name, char **arguments)
{
	while (*arguments != NULL && strcmp(*arguments, name) != 0)
		arguments++;
	return *arguments != NULL;
}

static bool
passes(const Test *test)
{
	int status;
	pid_t child;

	fflush(stdout);
	child = fork();
	CHECK(child >= 0);
	if (child == 0)
	{
		setrlimit(RLIMIT_CPU, &(struct rlimit){CPU_SECONDS_PER_TEST, CPU_SECONDS_PER_TEST});
		setrlimit(RLIMIT_CORE, &(struct rlimit){0, 0});
		test->run();
		_exit(EXIT_SUCCESS);
	}
	CHECK(waitpid(child, &status, 0) == child);
	return status == 0;
}

int
main(int argc, char **argv)
{
	int count = 0;
	int failed = 0;

	/* Made here once, and before any test starts threads. */
	noise(0);

	for (size_t group = 0; group < LENGTH_OF(groups); group++)
	{
		for (const Test *test = groups[group].tests; test->name != NULL; test++)
		{
			bool passed;

			if (argc > 1 && !is_named(groups[group].name, argv + 1) &&
				!is_named(test->name, argv + 1))
				continue;
			passed = passes(test);
			failed += !passed;
			printf("%s %d - %s %s: %s\n", passed ? "ok" : "not ok", ++count, MATCH_METHOD,
				   groups[group].name, test->name);
		}
	}
	printf("1..%d\n%d passed, %d failed\n", count, count - failed, failed);
	return count > 0 && failed == 0 ? EXIT_SUCCESS : EXIT_FAILURE;
}
