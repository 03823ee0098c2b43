//! Checks a whole value against RFC 8259 and picks out the wanted paths, in one pass.
//!
//! Each step takes a position and returns the one after what it read, or `None` for bad JSON.
//! Reading cannot stop at the last wanted field: a later duplicate wins, and a later error makes
//! every field null.

use wide::i8x16;

use super::keys::{COMPOUND, FALSE, Keys, NULL, TRUE};
use super::paths::Paths;

/// Objects and arrays within one another. A deeper value is unreadable.
pub const MAX_DEPTH: usize = 256;

const BYTE_ORDER_MARK: &[u8] = b"\xef\xbb\xbf";
const LANES: usize = 16;

/// Returns whether `text` is JSON. If it is not, `keys` may hold some of its fields.
#[inline]
pub fn extract(text: &[u8], paths: &Paths, keys: &mut Keys) -> bool {
    let text = text.strip_prefix(BYTE_ORDER_MARK).unwrap_or(text);
    let mut reader = Reader {
        keys,
        is_utf8: false,
        name: Vec::new(),
    };
    let end = reader.value(text, 0, Some(paths), 0);
    end.is_some_and(|end| token(text, end).is_none())
}

/// Reads the value after a member's name into `slot`, trusting that `text` is JSON.
#[inline]
pub fn peek(text: &[u8], after_name: usize, slot: usize, keys: &mut Keys) -> Option<()> {
    let (at, first) = token(text, expect(text, after_name, b':')?)?;
    match first {
        b'"' => {
            let end = find(text, at + 1, delimiters);
            keys.set_bytes(slot, Some(&text[at + 1..end]));
        }
        ..=b'9' => set_number(keys, slot, &text[at..number(text, at)?])?,
        b'{' | b'[' => keys.set_tag(slot, COMPOUND),
        b't' => keys.set_tag(slot, TRUE),
        b'f' => keys.set_tag(slot, FALSE),
        _ => keys.set_tag(slot, NULL),
    }
    Some(())
}

struct Reader<'a> {
    keys: &'a mut Keys,
    /// Set once the first byte beyond ASCII has made us check the whole text.
    is_utf8: bool,
    name: Vec<u8>,
}

impl Reader<'_> {
    #[inline(always)]
    fn value(
        &mut self,
        text: &[u8],
        at: usize,
        paths: Option<&Paths>,
        depth: usize,
    ) -> Option<usize> {
        let (at, first) = token(text, at)?;
        let slot = paths.and_then(|paths| paths.slot);
        if first == b'"' {
            let (end, escaped) = self.string(text, at + 1)?;
            if let Some(slot) = slot {
                let raw = &text[at + 1..end];
                match escaped {
                    true => self.keys.set_string(slot, |out| unescape(raw, out)),
                    false => self.keys.set_bytes(slot, Some(raw)),
                }
            }
            return Some(end + 1);
        }
        if first <= b'9' {
            let end = number(text, at)?;
            if let Some(slot) = slot {
                set_number(self.keys, slot, &text[at..end])?;
            }
            return Some(end);
        }
        let word = |word: &[u8]| text[at..].starts_with(word).then_some(at + word.len());
        let (end, tag) = match first {
            b'{' => (self.object(text, at + 1, paths, depth + 1)?, COMPOUND),
            b'[' => (self.array(text, at + 1, paths, depth + 1)?, COMPOUND),
            b't' => (word(b"true")?, TRUE),
            b'f' => (word(b"false")?, FALSE),
            _ => (word(b"null")?, NULL),
        };
        if let Some(slot) = slot {
            self.keys.set_tag(slot, tag);
        }
        Some(end)
    }

    fn object(
        &mut self,
        text: &[u8],
        mut at: usize,
        paths: Option<&Paths>,
        depth: usize,
    ) -> Option<usize> {
        if depth > MAX_DEPTH {
            return None;
        }
        if let Some(end) = expect(text, at, b'}') {
            return Some(end);
        }
        loop {
            let start = expect(text, at, b'"')?;
            let (end, escaped) = self.string(text, start)?;
            at = expect(text, end + 1, b':')?;
            let child = paths.and_then(|paths| match escaped {
                true => self.escaped_member(paths, &text[start..end]),
                false => paths.member(&text[start..end]),
            });
            at = match child {
                None => self.value(text, at, None, depth)?,
                Some(child) => {
                    // Of two members with one name, nothing of the first may remain.
                    for &slot in &child.below {
                        self.keys.set_tag(slot, NULL);
                    }
                    self.value(text, at, Some(child), depth)?
                }
            };
            match expect(text, at, b',') {
                Some(next) => at = next,
                None => return expect(text, at, b'}'),
            }
        }
    }

    fn array(
        &mut self,
        text: &[u8],
        mut at: usize,
        paths: Option<&Paths>,
        depth: usize,
    ) -> Option<usize> {
        if depth > MAX_DEPTH {
            return None;
        }
        if let Some(end) = expect(text, at, b']') {
            return Some(end);
        }
        for index in 0.. {
            at = self.value(
                text,
                at,
                paths.and_then(|paths| paths.element(index)),
                depth,
            )?;
            match expect(text, at, b',') {
                Some(next) => at = next,
                None => break,
            }
        }
        expect(text, at, b']')
    }

    #[cold]
    fn escaped_member<'p>(&mut self, paths: &'p Paths, raw: &[u8]) -> Option<&'p Paths> {
        self.name.clear();
        unescape(raw, &mut self.name);
        paths.member(&self.name)
    }

    /// From after an opening quote: the closing quote's position, and whether it passed escapes.
    #[inline(always)]
    fn string(&mut self, text: &[u8], at: usize) -> Option<(usize, bool)> {
        // Lanes are signed, so bytes beyond ASCII count as less than a space.
        let at = find(text, at, |bytes| {
            delimiters(bytes) | bytes.simd_lt(splat(b' '))
        });
        match text.get(at)? {
            b'"' => Some((at, false)),
            _ => self.unusual_string(text, at),
        }
    }

    #[inline(never)]
    fn unusual_string(&mut self, text: &[u8], mut at: usize) -> Option<(usize, bool)> {
        let mut escaped = false;
        loop {
            match text.get(at)? {
                b'"' => return Some((at, escaped)),
                b'\\' => (at, escaped) = (at + escape(&text[at..])?.1, true),
                0x80.. if self.is_utf8 || simdutf8::basic::from_utf8(text).is_ok() => {
                    self.is_utf8 = true;
                }
                _ => return None,
            }
            let ignored = splat(if self.is_utf8 { 0x80 } else { 0 });
            at = find(text, at, |bytes| {
                delimiters(bytes) | (bytes.simd_lt(splat(b' ')) ^ (bytes & ignored))
            });
        }
    }
}

#[inline(always)]
fn splat(byte: u8) -> i8x16 {
    i8x16::splat(byte as i8)
}

#[inline(always)]
fn delimiters(bytes: i8x16) -> i8x16 {
    bytes.simd_eq(splat(b'"')) | bytes.simd_eq(splat(b'\\'))
}

/// The first position from `at` on whose lane has its top bit set by `stops`, or else the end.
#[inline(always)]
fn find(text: &[u8], mut at: usize, stops: impl Fn(i8x16) -> i8x16) -> usize {
    let mask =
        |chunk: &[u8; LANES]| stops(i8x16::from_array(chunk.map(|byte| byte as i8))).to_bitmask();
    while let Some(chunk) = text.get(at..at + LANES).and_then(<[u8]>::first_chunk) {
        match mask(chunk) {
            0 => at += LANES,
            found => return at + found.trailing_zeros() as usize,
        }
    }
    let left = text.len() - at;
    let found = mask(&text.last_chunk().copied().unwrap_or_else(|| padded(text)));
    at + (found >> (LANES - left) | 1 << left).trailing_zeros() as usize
}

#[cold]
fn padded(short: &[u8]) -> [u8; LANES] {
    let mut chunk = [0; LANES];
    chunk[LANES - short.len()..].copy_from_slice(short);
    chunk
}

/// The next byte that is not white space, and its position.
#[inline(always)]
fn token(text: &[u8], mut at: usize) -> Option<(usize, u8)> {
    loop {
        let byte = *text.get(at)?;
        if byte > b' ' || !matches!(byte, b' ' | b'\n' | b'\r' | b'\t') {
            return Some((at, byte));
        }
        at += 1;
    }
}

#[inline(always)]
fn expect(text: &[u8], at: usize, wanted: u8) -> Option<usize> {
    if text.get(at) == Some(&wanted) {
        return Some(at + 1);
    }
    token(text, at).and_then(|(at, byte)| (byte == wanted).then_some(at + 1))
}

#[inline(always)]
fn number(text: &[u8], mut at: usize) -> Option<usize> {
    let digits = |from: usize| {
        let end = find(text, from, |bytes| {
            bytes.simd_lt(splat(b'0')) | bytes.simd_gt(splat(b'9'))
        });
        (end > from).then_some(end)
    };
    if text[at] == b'-' {
        at += 1;
    }
    let start = at;
    at = digits(start)?;
    if text[start] == b'0' && at > start + 1 {
        return None;
    }
    if text.get(at) == Some(&b'.') {
        at = digits(at + 1)?;
    }
    if let Some(b'e' | b'E') = text.get(at) {
        let signed = matches!(text.get(at + 1), Some(b'+' | b'-'));
        at = digits(at + 1 + usize::from(signed))?;
    }
    Some(at)
}

/// Takes the text of a well-formed number.
#[inline]
fn set_number(keys: &mut Keys, slot: usize, text: &[u8]) -> Option<()> {
    const TENS: [f64; 15] = [
        1e0, 1e1, 1e2, 1e3, 1e4, 1e5, 1e6, 1e7, 1e8, 1e9, 1e10, 1e11, 1e12, 1e13, 1e14,
    ];
    let unsigned = text.strip_prefix(b"-").unwrap_or(text);
    if unsigned.len() > TENS.len() {
        return set_long_number(keys, slot, text);
    }
    let (mut digits, mut decimals) = (0, 0);
    for (at, &byte) in unsigned.iter().enumerate() {
        match byte {
            b'0'..=b'9' => digits = digits * 10 + i64::from(byte - b'0'),
            b'.' => decimals = unsigned.len() - at - 1,
            _ => return set_long_number(keys, slot, text),
        }
    }
    // Both operands are exact, so the quotient is the nearest double.
    let signed = if text[0] == b'-' { -digits } else { digits };
    keys.set_float(slot, signed as f64 / TENS[decimals]);
    Some(())
}

#[inline(never)]
fn set_long_number(keys: &mut Keys, slot: usize, text: &[u8]) -> Option<()> {
    let text = str::from_utf8(text).ok()?;
    match text.parse::<i128>() {
        Ok(value) if (i64::MIN.into()..=u64::MAX.into()).contains(&value) => {
            keys.set_integer(slot, value);
        }
        _ => keys.set_float(slot, text.parse().ok()?),
    }
    Some(())
}

/// The UTF-16 code unit that the escape at the start of `text` stands for, and its length.
#[inline]
fn escape(text: &[u8]) -> Option<(u32, usize)> {
    let byte = match *text.strip_prefix(b"\\")?.first()? {
        byte @ (b'"' | b'\\' | b'/') => byte,
        b'b' => 0x08,
        b'f' => 0x0c,
        b'n' => b'\n',
        b'r' => b'\r',
        b't' => b'\t',
        b'u' => {
            let add = |unit, &digit| Some(unit << 4 | char::from(digit).to_digit(16)?);
            return Some((text.get(2..6)?.iter().try_fold(0, add)?, 6));
        }
        _ => return None,
    };
    Some((byte.into(), 2))
}

/// Half of a surrogate pair is written as UTF-8 would write its code point.
fn unescape(mut raw: &[u8], out: &mut Vec<u8>) {
    while let Some(at) = memchr::memchr(b'\\', raw)
        && let Some((mut point, length)) = escape(&raw[at..])
    {
        out.extend_from_slice(&raw[..at]);
        raw = &raw[at + length..];
        if let (0xd800..0xdc00, Some((low @ 0xdc00..0xe000, length))) = (point, escape(raw)) {
            point = 0x10000 + ((point - 0xd800) << 10 | (low - 0xdc00));
            raw = &raw[length..];
        }
        match char::from_u32(point) {
            Some(char) => out.extend_from_slice(char.encode_utf8(&mut [0; 4]).as_bytes()),
            None => out.extend([
                0xed,
                0x80 | (point >> 6) as u8 & 0x3f,
                0x80 | point as u8 & 0x3f,
            ]),
        }
    }
    out.extend_from_slice(raw);
}
