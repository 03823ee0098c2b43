// One program for every topic. The origin copies the fields that filters use into slots; the
// stages walk a decision diagram over them, and a leaf names the ports that get the datagram.
// A datagram that the origin has matched has a tag in its slots instead, which names its links.
// Either kind stays on its stream's tree. The program also forwards ARP and IPv4, so that Kafka's
// TCP connections can cross the same switches.
//
// No missing entry can lose a record silently: a miss in a stage, a leaf or a table of tags
// delivers too much, and a miss of the stream or the channel shows as loss on every port.

#include <core.p4>
#include <v1model.p4>

const bit<16> ETHERTYPE_IPV4 = 0x0800;
const bit<16> ETHERTYPE_ARP = 0x0806;
const bit<8>  PROTOCOL_UDP = 17;
const bit<24> MAGIC_AND_VERSION = 0x575302;
const bit<24> PROBE_MAGIC_AND_VERSION = 0x575001;
const bit<48> SWITCH_MAC = 0x025753000001;
const bit<8>  FLAG_FLOOD = 1;
const bit<8>  FLAG_BLOOM = 2;
const bit<8>  FLAG_MEMBERSHIP = 4;
const bit<16> GROUP_OF_ALL_PORTS = 32767;
const bit<32> NO_CHANNEL = 0;
const bit<32> STATE_DROP = 0;
// A datagram up to this far behind its stream is a duplicate, or was already reported as lost.
const bit<32> LATE_WINDOW = 1024;

#define PORTS 64
#define STREAMS 128
#define BLOOM_CANDIDATES 8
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
    bit<64> least_generation;
    bit<64> greatest_generation;
    bit<32> previous;
    bit<32> crc;
}

// The controller's test of a link. Each switch takes one byte off the route: 128 plus a port.
header probe_t {
    bit<24>  magic_and_version;
    bit<40>  name;
    bit<512> route;
}

#define SIFT_CRC(result, h) hash(result, HashAlgorithm.crc32, 32w0, { \
    h.magic_and_version, h.flags, h.stream, h.body_length, h.epoch, h.sequence, h.channel, \
    h.body_crc, h.slot0, h.slot1, h.slot2, h.slot3, h.slot4, h.slot5, h.slot6, h.slot7, \
    h.least_generation, h.greatest_generation, h.previous }, 64w0x100000000)

struct headers_t {
    ethernet_t ethernet;
    arp_t      arp;
    ipv4_t     ipv4;
    udp_t      udp;
    sift_t     sift;
    probe_t    probe;
}

struct metadata_t {
    bit<32> own_ip;
    bit<32> next_hop;
    bit<1>  trusted;
    bit<32> stream_index;
    bit<9>  parent;
    bit<64> children;
    bit<64> least_generation;
    bit<64> greatest_generation;
    bit<32> state;
    bit<1>  published;
    bit<8>  candidate;
    bit<1>  unwanted;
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
            PROBE_MAGIC_AND_VERSION: probe;
            default: accept;
        }
    }
    state sift {
        packet.extract(hdr.sift);
        transition accept;
    }
    state probe {
        packet.extract(hdr.probe);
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

#define WIDEN_GENERATIONS \
    if (meta.least_generation < hdr.sift.least_generation) { \
        hdr.sift.least_generation = meta.least_generation; \
    } \
    if (meta.greatest_generation > hdr.sift.greatest_generation) { \
        hdr.sift.greatest_generation = meta.greatest_generation; \
    }

control Match(inout headers_t hdr, inout metadata_t meta, inout standard_metadata_t standard) {
    // The epoch and the sequence number of each stream's latest datagram.
    register<bit<64>>(STREAMS) heads;
    register<lanes_t>(STREAMS) stream_lanes;

    action enter(bit<32> switch_ip, bit<1> trusted) {
        meta.own_ip = switch_ip;
        meta.trusted = trusted;
    }
    action forward(bit<9> port) { standard.egress_spec = port; }
    // No tag that was made before `since` can be trusted here, nor one of another controller.
    action admit(bit<9> parent, bit<8> index, bit<64> children, bit<64> since) {
        meta.parent = parent;
        meta.stream_index = (bit<32>) index;
        meta.children = children;
        meta.least_generation = since | 0xffffffff;
        meta.greatest_generation = since;
    }
    action advance(bit<32> next) { meta.state = next; }
    action deliver(bit<16> group, lanes_t lanes) {
        standard.mcast_grp = group;
        meta.delivered = lanes;
    }
    action start(bit<32> root, bit<64> generation, bit<16> group, lanes_t lanes) {
        meta.state = root;
        meta.least_generation = generation;
        meta.greatest_generation = generation;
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
    @name(".streams") table streams {
        key = { hdr.sift.stream: exact @name("stream"); }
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
                // While routes change, two switches may each point at the other.
                if (meta.trusted == 1 && standard.egress_spec == standard.ingress_port) {
                    mark_to_drop(standard);
                }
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

        if (hdr.probe.isValid() && meta.trusted == 1 && hdr.probe.route[511:510] == 2) {
            standard.egress_spec = (bit<9>) hdr.probe.route[509:504];
            hdr.probe.route = hdr.probe.route << 8;
            meta.published = 1;
        }
        if (!hdr.sift.isValid()) {
            return;
        }
        bit<32> crc;
        SIFT_CRC(crc, hdr.sift);
        if (crc != hdr.sift.crc) {
            return;
        }
        // A stream enters by one port and a number passes once, so nothing can loop.
        if (!streams.apply().hit) {
            return;
        }
        if (meta.parent != standard.ingress_port) {
            return;
        }
        WIDEN_GENERATIONS

        bit<64> head;
        heads.read(head, meta.stream_index);
        bool same_epoch = head[63:32] == hdr.sift.epoch;
        if (same_epoch && head[31:0] - hdr.sift.sequence < LATE_WINDOW) {
            return;
        }
        bool tagged = hdr.sift.flags & (FLAG_BLOOM | FLAG_MEMBERSHIP) != 0;
        if (!tagged || hdr.sift.channel != NO_CHANNEL) {
            if (!channels.apply().hit) {
                // The head stays behind, so the next datagram finds a gap.
                return;
            }
            WIDEN_GENERATIONS
        }
        heads.write(meta.stream_index, hdr.sift.epoch ++ hdr.sift.sequence);
        if (!same_epoch || head[31:0] != hdr.sift.previous) {
            // What was lost on the way here could have been meant for any port.
            stream_lanes.write(meta.stream_index, ONE_IN_EACH_LANE * (lanes_t) hdr.sift.previous);
        }

        if (tagged) {
            standard.mcast_grp = GROUP_OF_ALL_PORTS;
            meta.delivered = ~(lanes_t) 0;
        } else if (hdr.sift.flags & FLAG_FLOOD == 0) {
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

// A tag has the origin's generation in slot 4. An entry that is newer than it prunes nothing.
#define SUBTAG(n) \
    action test_subtag##n(bit<32> value, bit<32> mask, bit<64> since) { \
        meta.unwanted = (bit<1>) (hdr.sift.slot4 >= since && hdr.sift.slot##n[31:0] & mask != value); \
    } \
    @name(QUOTE(.subtag##n)) table subtag##n { \
        key = { \
            hdr.sift.stream: exact @name("stream"); \
            standard.egress_port: exact @name("port"); \
        } \
        actions = { test_subtag##n; @defaultonly NoAction; } \
        const default_action = NoAction(); \
        size = STREAMS * PORTS / 2; \
    }

control Stamp(inout headers_t hdr, inout metadata_t meta, inout standard_metadata_t standard) {
    // For each stream and port, the number of the latest copy, and of the latest that was sent.
    register<bit<64>>(STREAMS * PORTS) copies;

    action test_link(bit<256> own, bit<256> virtual0, bit<256> virtual1, bit<64> since) {
        bit<256> lacks = ~(hdr.sift.slot3 ++ hdr.sift.slot2 ++ hdr.sift.slot1 ++ hdr.sift.slot0);
        meta.unwanted = (bit<1>) (hdr.sift.slot4 >= since
            && lacks & own != 0 && lacks & virtual0 != 0 && lacks & virtual1 != 0);
    }
    @name(".link_ids") table link_ids {
        key = {
            meta.candidate: exact @name("candidate");
            standard.egress_port: exact @name("port");
        }
        actions = { test_link; @defaultonly NoAction; }
        const default_action = NoAction();
        size = BLOOM_CANDIDATES * PORTS;
    }
    SUBTAG(0) SUBTAG(1) SUBTAG(2) SUBTAG(3)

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
        if (meta.published == 0) {
            return;
        }
        if (hdr.sift.isValid()) {
            // Of a switch's ports up, this leaves the one that the stream uses.
            if ((meta.children >> (bit<8>) standard.egress_port[5:0]) & 1 == 0) {
                mark_to_drop(standard);
                return;
            }
            if (hdr.sift.flags & FLAG_BLOOM != 0) {
                meta.candidate = hdr.sift.slot5[7:0];
                link_ids.apply();
            } else if (hdr.sift.flags & FLAG_MEMBERSHIP != 0) {
                subtag0.apply(); subtag1.apply(); subtag2.apply(); subtag3.apply();
            }

            // Pruned copies are taken out of the chain. Those that a queue lost stay in it.
            HALVE(5, 1024) HALVE(4, 512) HALVE(3, 256) HALVE(2, 128) HALVE(1, 64) HALVE(0, 32)
            bit<32> cell = meta.stream_index << 6 | (bit<32>) standard.egress_port[5:0];
            bit<64> latest;
            copies.read(latest, cell);
            hdr.sift.previous = meta.lanes[31:0];
            if (latest[63:32] == hdr.sift.previous) {
                hdr.sift.previous = latest[31:0];
            }
            if (meta.unwanted == 1) {
                copies.write(cell, hdr.sift.sequence ++ hdr.sift.previous);
                mark_to_drop(standard);
                return;
            }
            copies.write(cell, hdr.sift.sequence ++ hdr.sift.sequence);
            SIFT_CRC(hdr.sift.crc, hdr.sift);
        }
        if (!outlets.apply().hit) {
            mark_to_drop(standard);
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
