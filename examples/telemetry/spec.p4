// In-band telemetry (INT) reports, one hop in each datagram.

header int_t { bit<32> switch_id; bit<32> hop_latency; bit<8> queue_id; bit<24> queue_depth; }

@pragma query_udp_port(int, 32766)
@pragma query_field_exact(int.switch_id)
@pragma query_field(int.hop_latency)
@pragma query_field(int.queue_depth)
