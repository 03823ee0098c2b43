// hICN: an IPv6 destination names content. Only what is asked for often goes by the cache.

@pragma query_field(ipv6.dst)
@pragma query_counter(requests, 60000000, 1024)
