// Nasdaq ITCH 5.0 in MoldUDP64. The switch splits each packet, and matches its orders one by one.

header itch_t { @text bit<8> type; bit<16> locate; bit<16> tracking; bit<48> timestamp; }
header add_order_t {
    bit<64> order_ref;
    @text bit<8> side;
    bit<32> shares;
    @text bit<64> stock;
    bit<32> price;
}

parser Orders(packet_in packet, out headers_t hdr) {
    state start {
        packet.extract(hdr.itch);
        transition select(hdr.itch.type) { 'A': order; 'F': order; default: accept; }
    }
    state order { packet.extract(hdr.add_order); transition accept; }
}

@pragma query_moldudp64(Orders, 26477)
@pragma query_field_exact(add_order.stock)
@pragma query_field(add_order.shares)
@pragma query_field(add_order.price, 32)
@pragma query_counter(minute, 60000000, 1024)
