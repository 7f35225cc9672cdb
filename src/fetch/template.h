/*
 * template.h
 *		Splits a key template, such as 'user:{id}', into text and names of columns.
 */
#ifndef PARTMAP_FETCH_TEMPLATE_H
#define PARTMAP_FETCH_TEMPLATE_H

#include <stddef.h>

typedef enum TemplateToken
{
	TEMPLATE_END,
	TEMPLATE_TEXT,
	TEMPLATE_COLUMN,

	/* Syntax errors. */
	TEMPLATE_UNCLOSED,
	TEMPLATE_UNOPENED,
	TEMPLATE_UNNAMED,
} TemplateToken;

/* Points into the template, and is never empty. */
typedef struct TemplateSpan
{
	const char *data;
	size_t len;
} TemplateSpan;

extern TemplateToken template_next(const char **rest, TemplateSpan *span);

#endif
