/*
 * template.c
 *		A libFuzzer target: the input is a key template.
 *
 * Written out again, the tokens must give back exactly the bytes that they were read from.  And a
 * fault must be reported for just those templates that the grammar, as a regular expression,
 * refuses.
 */
#include <assert.h>
#include <regex.h>
#include <stdbool.h>
#include <stdint.h>
#include <stdlib.h>
#include <string.h>

#include "fetch/template.h"

static bool
is_in_grammar(const char *template)
{
	static regex_t grammar;
	static bool compiled;

	if (!compiled)
		compiled = regcomp(&grammar, "^([^{}]|[{][{]|[}][}]|[{][^{}]+[}])*$",
						   REG_EXTENDED | REG_NOSUB) == 0;
	assert(compiled);
	return regexec(&grammar, template, 0, NULL, 0) == 0;
}

static char *
write_token(char *out, TemplateToken token, TemplateSpan span)
{
	if (token == TEMPLATE_COLUMN)
		*out++ = '{';
	for (size_t i = 0; i < span.len; i++)
	{
		if (span.data[i] == '{' || span.data[i] == '}')
			*out++ = span.data[i];
		*out++ = span.data[i];
	}
	if (token == TEMPLATE_COLUMN)
		*out++ = '}';
	return out;
}

int
LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
	/* A copy of the exact length, so that a read past the terminator is caught. */
	char *template = strndup((const char *) data, size);
	char *written = malloc(size + 1);
	const char *rest = template;
	char *out = written;
	TemplateSpan span;
	TemplateToken token;

	assert(template != NULL && written != NULL);
	while ((token = template_next(&rest, &span)) == TEMPLATE_TEXT || token == TEMPLATE_COLUMN)
	{
		assert(span.len > 0);
		out = write_token(out, token, span);
		assert(out - written == rest - template);
	}
	assert(memcmp(written, template, out - written) == 0);
	assert((token == TEMPLATE_END) == (*rest == '\0'));
	assert((token == TEMPLATE_END) == is_in_grammar(template));

	free(template);
	free(written);
	return 0;
}
