// One program for every topic. The origin copies the fields that filters use into slots; the
// stages walk a decision diagram over them, and a leaf names the ports that get the datagram.
// It also forwards ARP and IPv4, so that Kafka's TCP connections can cross the same switch.
//
// No missing entry can lose a record silently: a miss in a stage or a leaf delivers to all of
// the topic's subscribers, and a miss of the channel shows as loss on every port.

#include <core.p4>
#include <v1model.p4>

const bit<16> ETHERTYPE_IPV4 = 0x0800;
const bit<16> ETHERTYPE_ARP = 0x0806;
const bit<8>  PROTOCOL_UDP = 17;
const bit<24> MAGIC_AND_VERSION = 0x575301;
const bit<48> SWITCH_MAC = 0x025753000001;
const bit<8>  FLAG_FLOOD = 1;
const bit<32> STATE_DROP = 0;
// A datagram up to this far behind its stream is a duplicate, or was already reported as lost.
const bit<32> LATE_WINDOW = 1024;

#define PORTS 64
#define STREAMS 64
#define STAGE_ENTRIES 4096

// A 32-bit lane for each port, holding the last sequence number that was meant for it.
typedef bit<2048> lanes_t;
#define ONES_4 00000001000000010000000100000001
#define JOIN(a, b, c, d) a ## b ## c ## d
#define FOUR(a) JOIN(a, a, a, a)
#define HEX(digits) JOIN(0x, digits, , )
const lanes_t ONE_IN_EACH_LANE = HEX(FOUR(FOUR(ONES_4)));

header ethernet_t {
    bit<48> destination;
    bit<48> source;
    bit<16> ethertype;
}

header arp_t {
    bit<48> address_kinds;
    bit<16> operation;
    bit<48> sender_mac;
    bit<32> sender_ip;
    bit<48> target_mac;
    bit<32> target_ip;
}

header ipv4_t {
    bit<8>  version_and_length;
    bit<8>  service;
    bit<16> total_length;
    bit<16> identification;
    bit<2>  flags;
    bit<14> fragment;
    bit<8>  ttl;
    bit<8>  protocol;
    bit<16> checksum;
    bit<32> source;
    bit<32> destination;
}

header udp_t {
    bit<16> source;
    bit<16> destination;
    bit<16> length;
    bit<16> checksum;
}

header sift_t {
    bit<24> magic_and_version;
    bit<8>  flags;
    bit<16> stream;
    bit<16> body_length;
    bit<32> epoch;
    bit<32> sequence;
    bit<32> channel;
    bit<32> body_crc;
    bit<64> slot0;
    bit<64> slot1;
    bit<64> slot2;
    bit<64> slot3;
    bit<64> slot4;
    bit<64> slot5;
    bit<64> slot6;
    bit<64> slot7;
    bit<64> generation;
    bit<32> previous;
    bit<32> crc;
}

#define SIFT_CRC(result, h) hash(result, HashAlgorithm.crc32, 32w0, { \
    h.magic_and_version, h.flags, h.stream, h.body_length, h.epoch, h.sequence, h.channel, \
    h.body_crc, h.slot0, h.slot1, h.slot2, h.slot3, h.slot4, h.slot5, h.slot6, h.slot7, \
    h.generation, h.previous }, 64w0x100000000)

struct headers_t {
    ethernet_t ethernet;
    arp_t      arp;
    ipv4_t     ipv4;
    udp_t      udp;
    sift_t     sift;
}

struct metadata_t {
    bit<32> own_ip;
    bit<32> next_hop;
    bit<32> stream_index;
    bit<32> state;
    bit<1>  published;
    lanes_t delivered;
    lanes_t lanes;
}

parser Parse(packet_in packet, out headers_t hdr, inout metadata_t meta,
             inout standard_metadata_t standard) {
    state start {
        packet.extract(hdr.ethernet);
        transition select(hdr.ethernet.ethertype) {
            ETHERTYPE_ARP: arp;
            ETHERTYPE_IPV4: ipv4;
            default: accept;
        }
    }
    state arp {
        packet.extract(hdr.arp);
        transition accept;
    }
    state ipv4 {
        packet.extract(hdr.ipv4);
        transition select(hdr.ipv4.version_and_length, hdr.ipv4.fragment, hdr.ipv4.protocol) {
            (0x45, 0, PROTOCOL_UDP): udp;
            default: accept;
        }
    }
    state udp {
        packet.extract(hdr.udp);
        transition select(packet.lookahead<bit<24>>()) {
            MAGIC_AND_VERSION: sift;
            default: accept;
        }
    }
    state sift {
        packet.extract(hdr.sift);
        transition accept;
    }
}

#define QUOTE(text) #text
#define STAGE(n) \
    @name(QUOTE(.stage##n)) table stage##n { \
        key = { \
            meta.state: exact @name("state"); \
            hdr.sift.slot##n: range @name("slot"); \
        } \
        actions = { advance; @defaultonly NoAction; } \
        const default_action = NoAction(); \
        size = STAGE_ENTRIES; \
    }

control Match(inout headers_t hdr, inout metadata_t meta, inout standard_metadata_t standard) {
    // The epoch and the sequence number of each stream's latest datagram.
    register<bit<64>>(STREAMS) heads;
    register<lanes_t>(STREAMS) stream_lanes;

    action enter(bit<32> switch_ip) { meta.own_ip = switch_ip; }
    action forward(bit<9> port) { standard.egress_spec = port; }
    action admit(bit<8> index) { meta.stream_index = (bit<32>) index; }
    action advance(bit<32> next) { meta.state = next; }
    action deliver(bit<16> group, lanes_t lanes) {
        standard.mcast_grp = group;
        meta.delivered = lanes;
    }
    action start(bit<32> root, bit<64> generation, bit<16> group, lanes_t lanes) {
        meta.state = root;
        hdr.sift.generation = generation;
        deliver(group, lanes);
    }

    @name(".inlets") table inlets {
        key = { standard.ingress_port: exact @name("port"); }
        actions = { enter; @defaultonly NoAction; }
        const default_action = NoAction();
        size = PORTS;
    }
    @name(".routes") table routes {
        key = { meta.next_hop: exact @name("ip"); }
        actions = { forward; @defaultonly NoAction; }
        const default_action = NoAction();
        size = 1024;
    }
    @name(".publishers") table publishers {
        key = {
            standard.ingress_port: exact @name("port");
            hdr.sift.stream: exact @name("stream");
        }
        actions = { admit; @defaultonly NoAction; }
        const default_action = NoAction();
        size = STREAMS;
    }
    @name(".channels") table channels {
        key = { hdr.sift.channel: exact @name("channel"); }
        actions = { start; @defaultonly NoAction; }
        const default_action = NoAction();
        size = 1024;
    }
    STAGE(0) STAGE(1) STAGE(2) STAGE(3) STAGE(4) STAGE(5) STAGE(6) STAGE(7)
    @name(".leaves") table leaves {
        key = { meta.state: exact @name("state"); }
        actions = { deliver; @defaultonly NoAction; }
        const default_action = NoAction();
        size = 4096;
    }

    apply {
        mark_to_drop(standard);
        if (!inlets.apply().hit) {
            return;
        }

        if (!hdr.ipv4.isValid() || hdr.ipv4.destination != meta.own_ip) {
            if (hdr.arp.isValid()) {
                meta.next_hop = hdr.arp.target_ip;
            } else if (hdr.ipv4.isValid() && hdr.ipv4.source != meta.own_ip) {
                // Edges trust the switch's address, so no host may send in its name.
                meta.next_hop = hdr.ipv4.destination;
            } else {
                return;
            }
            if (meta.next_hop != meta.own_ip) {
                routes.apply();
            } else if (hdr.arp.operation == 1) {
                hdr.ethernet = { hdr.arp.sender_mac, SWITCH_MAC, ETHERTYPE_ARP };
                hdr.arp.operation = 2;
                hdr.arp.target_mac = hdr.arp.sender_mac;
                hdr.arp.target_ip = hdr.arp.sender_ip;
                hdr.arp.sender_mac = SWITCH_MAC;
                hdr.arp.sender_ip = meta.own_ip;
                standard.egress_spec = standard.ingress_port;
            }
            return;
        }

        if (!hdr.sift.isValid()) {
            return;
        }
        bit<32> crc;
        SIFT_CRC(crc, hdr.sift);
        if (crc != hdr.sift.crc) {
            return;
        }
        if (!publishers.apply().hit) {
            return;
        }

        bit<64> head;
        heads.read(head, meta.stream_index);
        bool same_epoch = head[63:32] == hdr.sift.epoch;
        if (same_epoch && head[31:0] - hdr.sift.sequence < LATE_WINDOW) {
            return;
        }
        if (!channels.apply().hit) {
            // The head stays behind, so the next datagram finds a gap.
            return;
        }
        heads.write(meta.stream_index, hdr.sift.epoch ++ hdr.sift.sequence);
        if (!same_epoch || head[31:0] != hdr.sift.previous) {
            // What was lost on the way here could have been meant for any port.
            stream_lanes.write(meta.stream_index, ONE_IN_EACH_LANE * (lanes_t) hdr.sift.previous);
        }

        if (hdr.sift.flags & FLAG_FLOOD == 0) {
            stage0.apply(); stage1.apply(); stage2.apply(); stage3.apply();
            stage4.apply(); stage5.apply(); stage6.apply(); stage7.apply();
            if (meta.state == STATE_DROP) {
                standard.mcast_grp = 0;
                return;
            }
            leaves.apply();
        }

        // Lanes advance before replication, so a drop in the switch's own queues shows too.
        stream_lanes.read(meta.lanes, meta.stream_index);
        lanes_t stamped = ONE_IN_EACH_LANE * (lanes_t) hdr.sift.sequence;
        lanes_t advanced = meta.lanes ^ ((meta.lanes ^ stamped) & meta.delivered);
        stream_lanes.write(meta.stream_index, advanced);
        meta.published = 1;
    }
}

// Shifts are limited to 255 bits, so a port's lane is found by halving.
#define HALVE(bit_index, width) \
    if (standard.egress_port[bit_index:bit_index] == 1) { \
        meta.lanes = (lanes_t) meta.lanes[2 * width - 1:width]; \
    }

control Stamp(inout headers_t hdr, inout metadata_t meta, inout standard_metadata_t standard) {
    action leave(bit<48> mac, bit<32> ip, bit<16> udp_port) {
        hdr.ethernet = { mac, SWITCH_MAC, ETHERTYPE_IPV4 };
        hdr.ipv4.source = meta.own_ip;
        hdr.ipv4.destination = ip;
        hdr.udp.source = hdr.udp.destination;
        hdr.udp.destination = udp_port;
        // The datagram's own two CRCs cover it.
        hdr.udp.checksum = 0;
    }

    @name(".outlets") table outlets {
        key = { standard.egress_port: exact @name("port"); }
        actions = { leave; @defaultonly NoAction; }
        const default_action = NoAction();
        size = PORTS;
    }

    apply {
        if (meta.published == 1) {
            if (outlets.apply().hit) {
                HALVE(5, 1024) HALVE(4, 512) HALVE(3, 256) HALVE(2, 128) HALVE(1, 64) HALVE(0, 32)
                hdr.sift.previous = meta.lanes[31:0];
                SIFT_CRC(hdr.sift.crc, hdr.sift);
            } else {
                mark_to_drop(standard);
            }
        }
    }
}

control Verify(inout headers_t hdr, inout metadata_t meta) {
    apply { }
}

control Checksum(inout headers_t hdr, inout metadata_t meta) {
    apply {
        update_checksum(meta.published == 1, {
            hdr.ipv4.version_and_length, hdr.ipv4.service, hdr.ipv4.total_length,
            hdr.ipv4.identification, hdr.ipv4.flags, hdr.ipv4.fragment, hdr.ipv4.ttl,
            hdr.ipv4.protocol, hdr.ipv4.source, hdr.ipv4.destination
        }, hdr.ipv4.checksum, HashAlgorithm.csum16);
    }
}

control Deparse(packet_out packet, in headers_t hdr) {
    apply { packet.emit(hdr); }
}

V1Switch(Parse(), Verify(), Match(), Stamp(), Checksum(), Deparse()) main;
