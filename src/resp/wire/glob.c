/*
 * glob.c
 *		The patterns of KEYS, SCAN and CONFIG GET.
 *
 * All but a star matches exactly one byte, so only the last star ever needs another try.  That
 * bounds the work by the product of the two lengths, with no recursion.
 */
#include "resp/wire/glob.h"

/* Matches a set such as "[^a-c]", from after its bracket.  The pattern's end also closes it. */
static bool
set_matches(Slice pattern, size_t *at, unsigned char byte)
{
	const unsigned char *set = (const unsigned char *) pattern.data;
	bool negated = *at < pattern.len && set[*at] == '^';
	bool found = false;
	size_t i = *at + negated;

	while (i < pattern.len && set[i] != ']')
	{
		if (set[i] == '\\' && i + 1 < pattern.len)
		{
			found |= set[i + 1] == byte;
			i += 2;
		}
		else if (i + 2 < pattern.len && set[i + 1] == '-')
		{
			found |=
				(set[i] <= byte && byte <= set[i + 2]) || (set[i + 2] <= byte && byte <= set[i]);
			i += 3;
		}
		else
			found |= set[i++] == byte;
	}
	*at = i + (i < pattern.len);
	return found != negated;
}

/* Matches one element of the pattern, which is no star, and steps over it. */
static bool
element_matches(Slice pattern, size_t *at, char byte)
{
	char element = pattern.data[(*at)++];

	if (element == '?')
		return true;
	if (element == '[')
		return set_matches(pattern, at, (unsigned char) byte);
	if (element == '\\' && *at < pattern.len)
		element = pattern.data[(*at)++];
	return element == byte;
}

/*
 * Whether the whole text matches.  Adds the bytes of the pattern that it looked at to *work, by
 * which a caller can pace itself.
 */
bool
glob_matches(Slice pattern, Slice text, uint64_t *work)
{
	size_t at = 0;
	size_t matched = 0;
	size_t after_star = 0; /* 0 before the first star */
	size_t star_took = 0;  /* where the text goes on after what that star has taken */

	while (matched < text.len)
	{
		size_t from = at;
		bool fits;

		if (at < pattern.len && pattern.data[at] == '*')
		{
			(*work)++;
			after_star = ++at;
			star_took = matched;
			if (at == pattern.len)
				return true;
			continue;
		}
		fits = at < pattern.len && element_matches(pattern, &at, text.data[matched]);
		*work += at - from;
		if (fits)
			matched++;
		else if (after_star == 0)
			return false;
		else
		{
			at = after_star;
			matched = ++star_took;
		}
	}
	for (; at < pattern.len && pattern.data[at] == '*'; at++)
		(*work)++;
	return at == pattern.len;
}
