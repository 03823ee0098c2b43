//! Reads Kafka record batches (magic 2) in place.

use crate::codec::{self, Codec};

pub const HEADER_BYTES: usize = 61;
/// The base offset and the length field, which the length does not count.
pub const PREFIX_BYTES: usize = 12;
/// The CRC covers a batch from its attributes on.
pub const CRC_FROM: usize = 21;

pub const CODEC_MASK: i16 = 0x07;
pub const LOG_APPEND_TIME: i16 = 0x08;
pub const TRANSACTIONAL: i16 = 0x10;
pub const CONTROL: i16 = 0x20;

#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
pub enum Error {
    #[error("corrupt record batch: {0}")]
    Corrupt(&'static str),
    #[error("invalid record: {0}")]
    Invalid(&'static str),
    #[error("message format v{0} is not supported; record batches (v2) need Kafka 0.11 or later")]
    Magic(u8),
    #[error("unknown compression codec {0}")]
    Codec(i16),
    #[error("the batch decompresses to more than the limit of {0} bytes")]
    TooLarge(usize),
    #[error("the schema with the id {0} has not been fetched")]
    MissingSchema(u32),
}

pub type Result<T> = std::result::Result<T, Error>;

pub fn checksum(bytes: &[u8]) -> u32 {
    crc_fast::crc32_iscsi(bytes)
}

/// The checksum of the parts, one after the other.
pub fn checksum_of_parts(parts: &[&[u8]]) -> u32 {
    let mut digest = crc_fast::Digest::new(crc_fast::CrcAlgorithm::Crc32Iscsi);
    parts.iter().for_each(|part| digest.update(part));
    digest.finalize() as u32
}

/// One whole batch whose header is present. Its CRC and records are not yet checked.
#[derive(Clone, Copy)]
pub struct Batch<'a> {
    pub raw: &'a [u8],
}

macro_rules! header_fields {
    ($($name:ident: $kind:ty = $at:expr),*) => {$(
        #[inline]
        pub fn $name(&self) -> $kind {
            let mut bytes = [0; size_of::<$kind>()];
            bytes.copy_from_slice(&self.raw[$at..$at + size_of::<$kind>()]);
            <$kind>::from_be_bytes(bytes)
        }
    )*};
}

impl<'a> Batch<'a> {
    header_fields!(
        base_offset: i64 = 0, leader_epoch: i32 = 12, crc: u32 = 17, attributes: i16 = 21,
        last_offset_delta: i32 = 23, base_timestamp: i64 = 27, max_timestamp: i64 = 35,
        producer_id: i64 = 43, producer_epoch: i16 = 51, base_sequence: i32 = 53, count: i32 = 57
    );

    /// The batch at the start of `data`, or `None` if `data` ends before it does.
    pub fn first(data: &'a [u8]) -> Result<Option<Self>> {
        let Some(&[a, b, c, d, _, _, _, _, magic]) = data.get(8..17) else {
            return Ok(None);
        };
        match magic {
            2 => {}
            0 | 1 => return Err(Error::Magic(magic)),
            _ => return Err(Error::Corrupt("unknown magic byte")),
        }
        let length = i32::from_be_bytes([a, b, c, d]);
        if length < (HEADER_BYTES - PREFIX_BYTES) as i32 {
            return Err(Error::Corrupt("its length is shorter than a header"));
        }
        let raw = data.get(..PREFIX_BYTES + length as usize);
        Ok(raw.map(|raw| Batch { raw }))
    }

    /// The offset after this batch, which may lie past its last record.
    pub fn end_offset(&self) -> i64 {
        let span = i64::from(self.last_offset_delta()) + 1;
        self.base_offset().wrapping_add(span)
    }

    pub fn is_control(&self) -> bool {
        self.attributes() & CONTROL != 0
    }

    pub fn codec(&self) -> Result<Codec> {
        Codec::from_id(self.attributes() & CODEC_MASK)
    }

    pub fn check_crc(&self) -> Result<()> {
        if checksum(&self.raw[CRC_FROM..]) == self.crc() {
            Ok(())
        } else {
            Err(Error::Corrupt("CRC mismatch"))
        }
    }

    /// A compressed batch is unpacked into `scratch`, up to `limit` bytes.
    pub fn records<'s>(&self, scratch: &'s mut Vec<u8>, limit: usize) -> Result<Records<'s>>
    where
        'a: 's,
    {
        let mut rest = &self.raw[HEADER_BYTES..];
        let codec = self.codec()?;
        if codec != Codec::None {
            codec::decompress(codec, rest, scratch, limit)?;
            rest = scratch;
        }
        let appended = self.attributes() & LOG_APPEND_TIME != 0;
        Ok(Records {
            rest,
            left: u32::try_from(self.count()).map_err(|_| Error::Invalid("negative count"))?,
            base_offset: self.base_offset(),
            base_timestamp: self.base_timestamp(),
            append_time: appended.then(|| self.max_timestamp()),
        })
    }
}

/// The whole batches of `data`. A cut one at the end is left out, as in a fetch reply.
pub fn batches(mut data: &[u8]) -> impl Iterator<Item = Result<Batch<'_>>> {
    std::iter::from_fn(move || {
        let next = Batch::first(data).transpose()?;
        data = next.as_ref().map_or(&[], |batch| &data[batch.raw.len()..]);
        Some(next)
    })
}

#[derive(Clone, Copy)]
pub struct Record<'a> {
    pub offset: i64,
    /// What a consumer sees: the batch's append time if it has one.
    pub timestamp: i64,
    pub key: Option<&'a [u8]>,
    pub value: Option<&'a [u8]>,
    /// Key, value and headers as encoded: the part that does not depend on the batch.
    pub content: &'a [u8],
    headers: &'a [u8],
}

impl<'a> Record<'a> {
    /// Calls `visit` with each header's name and value, and checks that they fill the record.
    #[inline]
    pub fn each_header(&self, mut visit: impl FnMut(&'a [u8], Option<&'a [u8]>)) -> Result<()> {
        let mut rest = self.headers;
        let count = varint(&mut rest)?;
        for _ in 0..count {
            let name = sized(&mut rest)?.ok_or(Error::Invalid("a header has no name"))?;
            visit(name, sized(&mut rest)?);
        }
        if count < 0 || !rest.is_empty() {
            return Err(Error::Invalid("its headers do not end where it does"));
        }
        Ok(())
    }
}

pub struct Records<'a> {
    rest: &'a [u8],
    left: u32,
    base_offset: i64,
    base_timestamp: i64,
    append_time: Option<i64>,
}

impl<'a> Records<'a> {
    #[inline(always)]
    fn read(&mut self) -> Result<Record<'a>> {
        let Some([_attributes, body @ ..]) = sized(&mut self.rest)? else {
            return Err(Error::Invalid("it is empty"));
        };
        let mut body = body;
        let created = self.base_timestamp.wrapping_add(varlong(&mut body)?);
        let offset = self.base_offset.wrapping_add(varint(&mut body)?.into());
        let content = body;
        Ok(Record {
            offset,
            timestamp: self.append_time.unwrap_or(created),
            key: sized(&mut body)?,
            value: sized(&mut body)?,
            content,
            headers: body,
        })
    }
}

impl<'a> Iterator for Records<'a> {
    type Item = Result<Record<'a>>;

    #[inline(always)]
    fn next(&mut self) -> Option<Self::Item> {
        let next = match self.left {
            0 if self.rest.is_empty() => return None,
            0 => Err(Error::Invalid("the batch holds more than its count says")),
            _ => self.read(),
        };
        match next {
            Ok(_) => self.left -= 1,
            Err(_) => (self.left, self.rest) = (0, &[]),
        }
        Some(next)
    }
}

#[inline(always)]
fn varint(rest: &mut &[u8]) -> Result<i32> {
    zigzag::<32>(rest).map(|value| value as i32)
}

#[inline(always)]
fn varlong(rest: &mut &[u8]) -> Result<i64> {
    zigzag::<64>(rest)
}

/// Clients disagree on what more than `BITS` bits mean, so that is an error.
#[inline(always)]
fn zigzag<const BITS: usize>(rest: &mut &[u8]) -> Result<i64> {
    let bits = match **rest {
        [low @ ..0x80, ref tail @ ..] => {
            *rest = tail;
            u64::from(low)
        }
        [low, high @ ..0x80, ref tail @ ..] => {
            *rest = tail;
            u64::from(low & 0x7f) | u64::from(high) << 7
        }
        _ => {
            let (bits, length) = long_varint::<BITS>(rest)?;
            *rest = &rest[length..];
            bits
        }
    };
    Ok((bits >> 1) as i64 ^ -((bits & 1) as i64))
}

#[inline(never)]
fn long_varint<const BITS: usize>(rest: &[u8]) -> Result<(u64, usize)> {
    let mut bits = 0u64;
    for (index, &byte) in rest.iter().take(BITS / 7 + 1).enumerate() {
        bits |= u64::from(byte & 0x7f) << (7 * index);
        if index == BITS / 7 && byte >> (BITS % 7) != 0 {
            return Err(Error::Invalid("a varint is too long"));
        }
        if byte < 0x80 {
            return Ok((bits, index + 1));
        }
    }
    Err(Error::Invalid("a varint does not end"))
}

/// Bytes behind a varint length, where a negative length stands for null.
#[inline(always)]
fn sized<'a>(rest: &mut &'a [u8]) -> Result<Option<&'a [u8]>> {
    let Ok(length) = usize::try_from(varint(rest)?) else {
        return Ok(None);
    };
    let bytes = rest.split_off(..length);
    bytes
        .map(Some)
        .ok_or(Error::Invalid("a length overruns it"))
}
