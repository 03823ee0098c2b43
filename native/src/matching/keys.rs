//! One record's field values, in the order-preserving encoding of `filters/keys.py`.

use super::paths::Paths;

pub const NULL: u8 = 0;
pub const FALSE: u8 = 1;
pub const TRUE: u8 = 2;
pub const COMPOUND: u8 = 3;
const NUMBER: u8 = 4;
pub const STRING: u8 = 5;

/// Starts the buffer, so that a key without a payload needs no copy.
const TAGS: [u8; 4] = [NULL, FALSE, TRUE, COMPOUND];

pub(super) enum Number {
    Integer(i128),
    Real(f64),
}

/// Reusable room for the key of each slot.
#[derive(Default)]
pub struct Keys {
    bytes: Vec<u8>,
    spans: Vec<(usize, usize)>,
    pub(super) unreadable: bool,
}

impl Keys {
    #[inline]
    pub fn get(&self, slot: usize) -> &[u8] {
        let (start, end) = self.spans[slot];
        &self.bytes[start..end]
    }

    /// Whether the value had to be parsed and could not be. A tombstone is not unreadable.
    pub fn unreadable(&self) -> bool {
        self.unreadable
    }

    #[inline]
    pub(super) fn reset(&mut self, slots: usize) {
        self.bytes.clear();
        self.bytes.extend_from_slice(&TAGS);
        self.spans.clear();
        self.spans.resize(slots, (0, 1));
        self.unreadable = false;
    }

    #[inline]
    pub(super) fn set_tag(&mut self, slot: usize, tag: u8) {
        self.spans[slot] = (tag.into(), usize::from(tag) + 1);
    }

    #[inline]
    pub(super) fn set_bytes(&mut self, slot: usize, text: Option<&[u8]>) {
        match text {
            Some(text) => self.set_string(slot, |out| out.extend_from_slice(text)),
            None => self.set_tag(slot, NULL),
        }
    }

    #[inline]
    pub(super) fn set_string(&mut self, slot: usize, write: impl FnOnce(&mut Vec<u8>)) {
        let start = self.bytes.len();
        self.bytes.push(STRING);
        write(&mut self.bytes);
        self.spans[slot] = (start, self.bytes.len());
    }

    #[inline]
    pub(super) fn set_float(&mut self, slot: usize, value: f64) {
        self.set_number(slot, value, 0);
    }

    /// NaN is no number, so every test of it is unknown.
    #[inline]
    pub(super) fn set_real(&mut self, slot: usize, value: f64) {
        match value.is_nan() {
            true => self.set_tag(slot, COMPOUND),
            false => self.set_float(slot, value),
        }
    }

    /// Beyond 64 bits it is rounded.
    pub(super) fn set_wide(&mut self, slot: usize, value: i128) {
        match (i64::MIN.into()..=u64::MAX.into()).contains(&value) {
            true => self.set_integer(slot, value),
            false => self.set_float(slot, value as f64),
        }
    }

    /// Makes a path null, and all that is below it.
    pub(super) fn clear(&mut self, paths: &Paths) {
        for &slot in paths.below.iter().chain(&paths.slot) {
            self.set_tag(slot, NULL);
        }
    }

    pub(super) fn number(&self, slot: usize) -> Option<Number> {
        let payload = self.get(slot).strip_prefix(&[NUMBER])?;
        let mut bytes = [0; 16];
        bytes[..payload.len()].copy_from_slice(payload);
        let key = u128::from_be_bytes(bytes);
        let ordered = ((key >> 64) as u64 ^ 1 << 63) as i64;
        let below = f64::from_bits(ordered.unsigned_abs()).copysign(ordered as f64);
        Some(
            match below.fract() == 0.0 && below.abs() < u64::MAX as f64 {
                true => Number::Integer(below as i128 + i128::from((key >> 48) as u16)),
                false => Number::Real(below),
            },
        )
    }

    /// Takes any signed or unsigned 64-bit integer.
    #[inline]
    pub(super) fn set_integer(&mut self, slot: usize, value: i128) {
        if value.unsigned_abs() <= 1 << f64::MANTISSA_DIGITS {
            return self.set_number(slot, value as i64 as f64, 0);
        }
        let mut below = value as f64;
        if below as i128 > value {
            below = below.next_down();
        }
        self.set_number(slot, below, (value - below as i128) as u16);
    }

    #[inline]
    fn set_number(&mut self, slot: usize, below: f64, residue: u16) {
        let magnitude = below.abs().to_bits() as i64;
        let ordered = (if below < 0.0 { -magnitude } else { magnitude }) as u64 ^ 1 << 63;
        let key = u128::from(NUMBER) << 120 | u128::from(ordered) << 56 | u128::from(residue) << 40;
        let start = self.bytes.len();
        self.bytes.extend_from_slice(&key.to_be_bytes());
        self.spans[slot] = (start, start + 16 - key.trailing_zeros() as usize / 8);
    }
}
