/*
 * template.c
 *		Splits a key template, such as 'user:{id}', into text and names of columns.
 *
 * A name is all that stands between two braces, and a doubled brace outside a name is that brace as
 * text.  No server encoding has a brace's byte inside another character.
 *
 * Nothing here calls the server, so the file also builds into a fuzzer.
 */
#include <string.h>

#include "fetch/template.h"

/*
 * Reads the first token of *rest into *span, and steps past it.  At the end of the template or at a
 * syntax error, it changes neither.
 */
TemplateToken
template_next(const char **rest, TemplateSpan *span)
{
	const char *start = *rest;
	size_t len = strcspn(start, "{}");

	if (len > 0)
	{
		*span = (TemplateSpan){start, len};
		*rest += len;
		return TEMPLATE_TEXT;
	}
	if (start[0] == '\0')
		return TEMPLATE_END;
	if (start[1] == start[0])
	{
		*span = (TemplateSpan){start, 1};
		*rest += 2;
		return TEMPLATE_TEXT;
	}
	if (start[0] == '}')
		return TEMPLATE_UNOPENED;

	len = strcspn(start + 1, "{}");
	if (start[1 + len] != '}')
		return TEMPLATE_UNCLOSED;
	if (len == 0)
		return TEMPLATE_UNNAMED;
	*span = (TemplateSpan){start + 1, len};
	*rest += len + 2;
	return TEMPLATE_COLUMN;
}
