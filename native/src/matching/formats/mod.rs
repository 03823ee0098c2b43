//! The formats of values. Whether a value is readable never depends on the paths that are wanted.

pub mod avro;
pub mod binary;
pub mod protobuf;

use super::json;
use super::keys::Keys;
use super::paths::Paths;
use crate::batch::Result;

pub enum Codec {
    Json,
    Avro(avro::Schema),
    /// Each value names the schema that it was written with.
    AvroWriters(avro::Writers),
    Protobuf(protobuf::Schema),
    Binary(binary::Layout),
}

pub struct Format {
    pub codec: Codec,
    /// Behind the Schema Registry's prefix: a zero and a schema's id.
    pub framed: bool,
}

impl Format {
    /// Returns whether the value is readable. Fails if its schema has yet to be fetched.
    #[inline]
    pub(super) fn extract(&self, value: &[u8], paths: &Paths, keys: &mut Keys) -> Result<bool> {
        let (id, value) = match (self.framed, value) {
            (false, _) => (0, value),
            (true, &[0, a, b, c, d, ref rest @ ..]) => (u32::from_be_bytes([a, b, c, d]), rest),
            _ => return Ok(false),
        };
        Ok(match &self.codec {
            Codec::Json => json::extract(value, paths, keys),
            Codec::Avro(schema) => schema.extract(value, paths, keys),
            Codec::AvroWriters(writers) => writers.extract(id, value, paths, keys)?,
            Codec::Protobuf(schema) => schema.extract(value, self.framed, paths, keys),
            Codec::Binary(layout) => layout.extract(value, paths, keys),
        })
    }
}

#[inline]
fn varint(rest: &mut &[u8]) -> Option<u64> {
    let mut value = 0;
    for shift in (0..70).step_by(7) {
        let byte = *rest.split_off_first()?;
        value |= u64::from(byte & 0x7f) << shift;
        if byte < 0x80 {
            return Some(value);
        }
    }
    None
}

#[inline]
fn zigzag(bits: u64) -> i64 {
    (bits >> 1) as i64 ^ -((bits & 1) as i64)
}
