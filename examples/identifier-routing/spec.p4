// ILA: the lower half of an IPv6 destination names a service, wherever that runs.

header ipv6_t {
    bit<4> version; bit<8> class; bit<20> flow; bit<16> length; bit<8> protocol; bit<8> hops;
    bit<128> src;
    bit<64> locator;
    bit<64> identifier;
}

@pragma query_field_exact(ipv6.identifier)
