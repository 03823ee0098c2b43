// Plain IP forwarding. Ethernet, VLAN, IPv4, IPv6 and UDP need no declaration.

@pragma query_field(ipv4.dst)
