/*
 * address.c
 *		Whether the addresses that are listened on call for TLS.
 */
#include <netinet/in.h>

#include "resp/wire/address.h"

static bool
is_loopback(const struct sockaddr_storage *address)
{
	const struct sockaddr_in *v4 = (const struct sockaddr_in *) address;
	const struct in6_addr *v6 = &((const struct sockaddr_in6 *) address)->sin6_addr;

	if (address->ss_family == AF_INET)
		return ntohl(v4->sin_addr.s_addr) >> 24 == IN_LOOPBACKNET;
	return address->ss_family == AF_INET6 &&
		   (IN6_IS_ADDR_LOOPBACK(v6) ||
			(IN6_IS_ADDR_V4MAPPED(v6) && v6->s6_addr[12] == IN_LOOPBACKNET));
}

/*
 * Whether this mode means TLS on these addresses.  It goes by resolved addresses, as a name such as
 * "localhost" can stand for any.
 */
bool
address_needs_tls(TlsMode mode, const struct sockaddr_storage *addresses, int count)
{
	for (int i = 0; mode == TLS_MODE_AUTO && i < count; i++)
	{
		if (!is_loopback(&addresses[i]))
			return true;
	}
	return mode == TLS_MODE_ON;
}
