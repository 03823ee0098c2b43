// Answers queries for names of one label of four letters, and lets the others go to a server.

header dns_t {
    bit<16> id; bit<1> is_reply; bit<4> opcode; bit<1> authoritative; bit<10> flags;
    bit<16> questions; bit<16> answers; bit<32> others;
}
header question_t { bit<8> length; @text bit<32> name; bit<8> root; bit<16> type; bit<16> class; }
header answer_t {
    bit<16> name; bit<16> type; bit<16> class; bit<32> ttl; bit<16> length; bit<32> address;
}

parser Query(packet_in packet, out headers_t hdr) {
    state start {
        packet.extract(hdr.dns);
        transition select(hdr.dns.is_reply, hdr.dns.opcode, hdr.dns.questions, hdr.dns.others) {
            (0, 0, 1, 0): question;
            default: accept;
        }
    }
    state question { packet.extract(hdr.question); transition accept; }
}

action answerDNS(bit<32> address) {
    hdr.answer = { 0xc00c, 1, 1, 60, 4, address };
    hdr.dns.is_reply = 1;
    hdr.dns.authoritative = 1;
    hdr.dns.answers = 1;
    bit<48> mac = hdr.ethernet.src;
    hdr.ethernet.src = hdr.ethernet.dst;
    hdr.ethernet.dst = mac;
    bit<32> client = hdr.ipv4.src;
    hdr.ipv4.src = hdr.ipv4.dst;
    hdr.ipv4.dst = client;
    hdr.ipv4.length = hdr.ipv4.length + 16;
    hdr.udp.dst = hdr.udp.src;
    hdr.udp.src = 53;
    hdr.udp.length = hdr.udp.length + 16;
    hdr.udp.checksum = 0;
    standard_metadata.egress_spec = standard_metadata.ingress_port;
}

@pragma query_udp_port(Query, 53)
@pragma query_field_exact(ipv4.version)
@pragma query_field_exact(question.length)
@pragma query_field_exact(question.root)
@pragma query_field_exact(question.type)
@pragma query_field_exact(question.name)
@pragma query_field_exact(udp.dst)
