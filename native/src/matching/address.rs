//! Reads a field's key as an IP address, in the encoding of `filters/addresses.py`.

use std::net::IpAddr;

use super::keys::{Keys, NULL, STRING};

/// Gives `slot` the address that the text in slot `from` spells, or null.
pub(super) fn derive(keys: &mut Keys, slot: usize, from: usize) {
    match read(keys.get(from)) {
        Some(IpAddr::V4(address)) => keys.set_integer(slot, address.to_bits().into()),
        Some(IpAddr::V6(address)) => {
            let length = 16 - address.to_bits().trailing_zeros() as usize / 8;
            keys.set_bytes(slot, Some(&address.octets()[..length]));
        }
        None => keys.set_tag(slot, NULL),
    }
}

fn read(key: &[u8]) -> Option<IpAddr> {
    str::from_utf8(key.strip_prefix(&[STRING])?)
        .ok()?
        .parse()
        .ok()
}
