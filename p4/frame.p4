// What comes before an application's headers, unless its specification parses from the first byte.

header ethernet_t { bit<48> dst; bit<48> src; bit<16> type; }
header vlan_t { bit<3> priority; bit<1> drop; bit<12> id; bit<16> type; }
header ipv4_t {
    bit<4> version; bit<4> ihl; bit<8> service; bit<16> length; bit<16> id; bit<3> flags;
    bit<13> fragment; bit<8> ttl; bit<8> protocol; bit<16> checksum; bit<32> src; bit<32> dst;
}
header ipv6_t {
    bit<4> version; bit<8> class; bit<20> flow; bit<16> length; bit<8> protocol; bit<8> hops;
    bit<128> src; bit<128> dst;
}
header udp_t { bit<16> src; bit<16> dst; bit<16> length; bit<16> checksum; }
header mold_t { @text bit<80> session; bit<64> sequence; bit<16> count; }
header mold_block_t { bit<16> length; }

parser Frame(packet_in packet, out headers_t hdr) {
    state start {
        packet.extract(hdr.ethernet);
        transition select(hdr.ethernet.type) { 0x8100: vlan; 0x0800: ipv4; 0x86dd: ipv6; }
    }
    state vlan {
        packet.extract(hdr.vlan);
        transition select(hdr.vlan.type) { 0x0800: ipv4; 0x86dd: ipv6; }
    }
    state ipv4 {
        packet.extract(hdr.ipv4);
        transition select(hdr.ipv4.ihl, hdr.ipv4.flags, hdr.ipv4.fragment, hdr.ipv4.protocol) {
            (5, 0 &&& 1, 0, 17): udp;
        }
    }
    state ipv6 {
        packet.extract(hdr.ipv6);
        transition select(hdr.ipv6.protocol) { 17: udp; }
    }
    state udp {
        packet.extract(hdr.udp);
        transition accept;
    }
}
