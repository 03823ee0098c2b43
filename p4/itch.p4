// Nasdaq TotalView-ITCH 5.0: the layout of the value format `itch`.
// Prices have four implied decimals, and those of mwcb_levels eight.

header itch_t { @text bit<8> type; bit<16> locate; bit<16> tracking; bit<48> timestamp; }

header system_event_t { @text bit<8> event_code; }
header stock_directory_t {
    @text bit<64> stock; @text bit<8> market_category; @text bit<8> financial_status;
    bit<32> round_lot_size; @text bit<8> round_lots_only; @text bit<8> issue_classification;
    @text bit<16> issue_subtype; @text bit<8> authenticity; @text bit<8> short_sale_threshold;
    @text bit<8> ipo_flag; @text bit<8> luld_tier; @text bit<8> etp_flag; bit<32> etp_leverage;
    @text bit<8> inverse;
}
header trading_action_t {
    @text bit<64> stock; @text bit<8> trading_state; @text bit<8> reserved; @text bit<32> reason;
}
header reg_sho_t { @text bit<64> stock; @text bit<8> reg_sho_action; }
header participant_position_t {
    @text bit<32> mpid; @text bit<64> stock; @text bit<8> primary_market_maker;
    @text bit<8> market_maker_mode; @text bit<8> participant_state;
}
header mwcb_levels_t { bit<64> level1; bit<64> level2; bit<64> level3; }
header mwcb_status_t { @text bit<8> breached_level; }
header ipo_quoting_t {
    @text bit<64> stock; bit<32> release_time; @text bit<8> release_qualifier; bit<32> price;
}
header luld_collar_t {
    @text bit<64> stock; bit<32> reference_price; bit<32> upper_price; bit<32> lower_price;
    bit<32> extension;
}
header operational_halt_t {
    @text bit<64> stock; @text bit<8> market_code; @text bit<8> halt_action;
}
header add_order_t {
    bit<64> order_ref; @text bit<8> side; bit<32> shares; @text bit<64> stock; bit<32> price;
}
header add_attributed_order_t {
    bit<64> order_ref; @text bit<8> side; bit<32> shares; @text bit<64> stock; bit<32> price;
    @text bit<32> mpid;
}
header order_executed_t { bit<64> order_ref; bit<32> shares; bit<64> match_number; }
header order_executed_at_price_t {
    bit<64> order_ref; bit<32> shares; bit<64> match_number; @text bit<8> printable; bit<32> price;
}
header order_cancel_t { bit<64> order_ref; bit<32> shares; }
header order_delete_t { bit<64> order_ref; }
header order_replace_t { bit<64> order_ref; bit<64> new_order_ref; bit<32> shares; bit<32> price; }
header trade_t {
    bit<64> order_ref; @text bit<8> side; bit<32> shares; @text bit<64> stock; bit<32> price;
    bit<64> match_number;
}
header cross_trade_t {
    bit<64> shares; @text bit<64> stock; bit<32> price; bit<64> match_number;
    @text bit<8> cross_type;
}
header broken_trade_t { bit<64> match_number; }
header imbalance_t {
    bit<64> paired_shares; bit<64> imbalance_shares; @text bit<8> direction; @text bit<64> stock;
    bit<32> far_price; bit<32> near_price; bit<32> reference_price; @text bit<8> cross_type;
    @text bit<8> price_variation;
}
header retail_interest_t { @text bit<64> stock; @text bit<8> interest_flag; }
header direct_listing_t {
    @text bit<64> stock; @text bit<8> open_eligibility; bit<32> minimum_price;
    bit<32> maximum_price; bit<32> near_price; bit<64> near_time; bit<32> lower_price;
    bit<32> upper_price;
}

parser Itch(packet_in packet, out headers_t hdr) {
    state start {
        packet.extract(hdr.itch);
        transition select(hdr.itch.type) {
            'S': system_event;
            'R': stock_directory;
            'H': trading_action;
            'Y': reg_sho;
            'L': participant_position;
            'V': mwcb_levels;
            'W': mwcb_status;
            'K': ipo_quoting;
            'J': luld_collar;
            'h': operational_halt;
            'A': add_order;
            'F': add_attributed_order;
            'E': order_executed;
            'C': order_executed_at_price;
            'X': order_cancel;
            'D': order_delete;
            'U': order_replace;
            'P': trade;
            'Q': cross_trade;
            'B': broken_trade;
            'I': imbalance;
            'N': retail_interest;
            'O': direct_listing;
            default: accept;
        }
    }
    state system_event { packet.extract(hdr.system_event); transition accept; }
    state stock_directory { packet.extract(hdr.stock_directory); transition accept; }
    state trading_action { packet.extract(hdr.trading_action); transition accept; }
    state reg_sho { packet.extract(hdr.reg_sho); transition accept; }
    state participant_position { packet.extract(hdr.participant_position); transition accept; }
    state mwcb_levels { packet.extract(hdr.mwcb_levels); transition accept; }
    state mwcb_status { packet.extract(hdr.mwcb_status); transition accept; }
    state ipo_quoting { packet.extract(hdr.ipo_quoting); transition accept; }
    state luld_collar { packet.extract(hdr.luld_collar); transition accept; }
    state operational_halt { packet.extract(hdr.operational_halt); transition accept; }
    state add_order { packet.extract(hdr.add_order); transition accept; }
    state add_attributed_order { packet.extract(hdr.add_attributed_order); transition accept; }
    state order_executed { packet.extract(hdr.order_executed); transition accept; }
    state order_executed_at_price {
        packet.extract(hdr.order_executed_at_price); transition accept;
    }
    state order_cancel { packet.extract(hdr.order_cancel); transition accept; }
    state order_delete { packet.extract(hdr.order_delete); transition accept; }
    state order_replace { packet.extract(hdr.order_replace); transition accept; }
    state trade { packet.extract(hdr.trade); transition accept; }
    state cross_trade { packet.extract(hdr.cross_trade); transition accept; }
    state broken_trade { packet.extract(hdr.broken_trade); transition accept; }
    state imbalance { packet.extract(hdr.imbalance); transition accept; }
    state retail_interest { packet.extract(hdr.retail_interest); transition accept; }
    state direct_listing { packet.extract(hdr.direct_listing); transition accept; }
}
