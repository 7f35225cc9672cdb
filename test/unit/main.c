/*
 * main.c
 *		Runs the store's tests, each in a process of its own, and prints TAP.
 *
 * With arguments, runs only the groups and tests that they name.
 */
#include "harness.h"
#include "store/tag_match.h"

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

int
main(int argc, char **argv)
{
	Tally tally = {0};

	/* Made here once, and before any test starts threads. */
	noise(0);

	for (size_t group = 0; group < LENGTH_OF(groups); group++)
	{
		char label[64];

		snprintf(label, sizeof(label), "%s %s", MATCH_METHOD, groups[group].name);
		for (const Test *test = groups[group].tests; test->name != NULL; test++)
		{
			if (argc == 1 || is_named(groups[group].name, argv + 1) ||
				is_named(test->name, argv + 1))
				run_test(&tally, label, test, NULL);
		}
	}
	return finish_tests(tally);
}
