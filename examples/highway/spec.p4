// Position reports of cars. Without a pragma for its port, the header follows any UDP header.

header report_t { bit<32> car; int<16> x; int<16> y; bit<8> spd; }

@pragma query_field(report.x)
@pragma query_field(report.y)
@pragma query_field(report.spd)
