//! Fixed layouts: headers, and the parser that says which follows which.

use super::super::keys::{COMPOUND, Keys};
use super::super::paths::Paths;

pub const MAX_HEADERS: usize = 128;

/// Big-endian bits: their offset and their count.
pub type Bits = (usize, usize);

/// Name, place, whether signed and whether text.
pub type Field = (Vec<u8>, Bits, bool, bool);

/// Name, size in bytes and fields.
pub type Header = (Vec<u8>, usize, Vec<Field>);

/// A value and a mask for each key, and the state that follows. States only lead to later ones.
pub type Case = (Vec<(u64, u64)>, usize);

/// The header that it takes, the header and place of each key, and the cases in order.
pub type State = (Option<usize>, Vec<(usize, Bits)>, Vec<Case>);

pub struct Layout {
    pub headers: Vec<Header>,
    pub states: Vec<State>,
}

impl Layout {
    /// A header that is cut short is absent. A value without any is unreadable.
    pub(super) fn extract(&self, value: &[u8], paths: &Paths, keys: &mut Keys) -> bool {
        let (mut rest, mut at) = (value, 0);
        let mut starts = [0u32; MAX_HEADERS];
        while let Some((header, selected, cases)) = self.states.get(at) {
            if let &Some(index) = header {
                let (name, size, fields) = &self.headers[index];
                starts[index] = (value.len() - rest.len()) as u32;
                let Some(bytes) = rest.split_off(..*size) else {
                    break;
                };
                let own = paths.member(name);
                own.and_then(|own| own.slot)
                    .inspect(|&slot| keys.set_tag(slot, COMPOUND));
                for field in fields {
                    for scope in own.into_iter().chain([paths]) {
                        let slot = scope.member(&field.0).and_then(|found| found.slot);
                        slot.inspect(|&slot| set(keys, slot, bytes, field));
                    }
                }
            }
            let key =
                |&(header, bits): &(usize, Bits)| read(&value[starts[header] as usize..], bits);
            let fits = |(case, _): &&Case| {
                let mut pairs = case.iter().zip(selected);
                pairs.all(|(&(wanted, mask), each)| key(each) & mask == wanted)
            };
            at = cases
                .iter()
                .find(fits)
                .map_or(usize::MAX, |case| case.1.max(at + 1));
        }
        rest.len() < value.len()
    }
}

fn read(bytes: &[u8], (offset, count): Bits) -> u64 {
    let covering = bytes
        .get(offset / 8..(offset + count).div_ceil(8))
        .unwrap_or(&[]);
    let wide = covering
        .iter()
        .fold(0, |wide, &byte| wide << 8 | u128::from(byte));
    (wide >> ((offset + count).wrapping_neg() % 8) & !(u128::MAX << count.min(64))) as u64
}

fn set(keys: &mut Keys, slot: usize, bytes: &[u8], &(_, (offset, count), signed, text): &Field) {
    if text || count > 64 {
        // Without its zeros, a field of 128 bits is the key of an IPv6 address.
        let raw = bytes.get(offset / 8..(offset + count) / 8).unwrap_or(&[]);
        let padding = |&&byte: &&u8| byte == 0 || (text && byte == b' ');
        let size = raw.len() - raw.iter().rev().take_while(padding).count();
        return keys.set_bytes(slot, Some(&raw[..size]));
    }
    let value = i128::from(read(bytes, (offset, count)));
    let negative = signed && value >> (count - 1) == 1;
    keys.set_integer(slot, value - (i128::from(negative) << count));
}
