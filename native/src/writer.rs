//! Builds uncompressed batches from records that were picked out of other batches.

use crate::batch::{self, Batch, CRC_FROM, HEADER_BYTES, PREFIX_BYTES};

/// A batch is closed once it reaches this size, so that fetch limits can be kept.
const FULL_BATCH_BYTES: usize = 64 * 1024;

/// What a record inherits from its batch. Neighbours that agree on it can share a new batch.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Provenance {
    /// Only the timestamp type, transactional and control flags.
    pub attributes: i16,
    pub leader_epoch: i32,
    pub producer_id: i64,
    pub producer_epoch: i16,
    /// Sequence minus offset, modulo 2^31; -1 if the producer numbers nothing.
    pub sequence_shift: i32,
}

impl Provenance {
    pub fn of(batch: &Batch) -> Self {
        let kept = batch::LOG_APPEND_TIME | batch::TRANSACTIONAL | batch::CONTROL;
        Self {
            attributes: batch.attributes() & kept,
            leader_epoch: batch.leader_epoch(),
            producer_id: batch.producer_id(),
            producer_epoch: batch.producer_epoch(),
            sequence_shift: match batch.base_sequence() {
                ..0 => -1,
                sequence => sequence.wrapping_sub(batch.base_offset() as i32) & i32::MAX,
            },
        }
    }
}

#[derive(Clone)]
struct Open {
    at: usize,
    provenance: Provenance,
    base_offset: i64,
    last_offset: i64,
    base_timestamp: i64,
    max_timestamp: i64,
    count: i32,
}

impl Open {
    fn takes(&self, provenance: &Provenance, offset: i64, timestamp: i64) -> bool {
        self.provenance == *provenance
            && provenance.attributes & batch::CONTROL == 0
            && (provenance.attributes & batch::LOG_APPEND_TIME == 0
                || timestamp == self.base_timestamp)
            && i32::try_from(offset.wrapping_sub(self.base_offset)).is_ok()
    }
}

/// Takes records in offset order. Each batch spans exactly its first to its last record.
#[derive(Clone, Default)]
pub struct BatchWriter {
    out: Vec<u8>,
    open: Option<Open>,
}

impl BatchWriter {
    pub fn push(&mut self, provenance: &Provenance, offset: i64, timestamp: i64, content: &[u8]) {
        let fits = self.open.as_ref().is_some_and(|open| {
            open.takes(provenance, offset, timestamp) && self.out.len() - open.at < FULL_BATCH_BYTES
        });
        if !fits {
            self.close();
        }
        let open = self.open.get_or_insert_with(|| {
            let at = self.out.len();
            self.out.resize(at + HEADER_BYTES, 0);
            Open {
                at,
                provenance: *provenance,
                base_offset: offset,
                last_offset: offset,
                base_timestamp: timestamp,
                max_timestamp: timestamp,
                count: 0,
            }
        });
        open.last_offset = offset;
        open.max_timestamp = open.max_timestamp.max(timestamp);
        open.count += 1;

        let time_delta = zigzag(timestamp.wrapping_sub(open.base_timestamp));
        let offset_delta = zigzag(offset.wrapping_sub(open.base_offset));
        let length = 1 + varint_bytes(time_delta) + varint_bytes(offset_delta) + content.len();
        put_varint(&mut self.out, zigzag(length as i64));
        self.out.push(0);
        put_varint(&mut self.out, time_delta);
        put_varint(&mut self.out, offset_delta);
        self.out.extend_from_slice(content);
    }

    /// Appends a finished batch unchanged.
    pub fn push_batch(&mut self, batch: &Batch) {
        self.close();
        self.out.extend_from_slice(batch.raw);
    }

    pub fn len(&self) -> usize {
        self.out.len()
    }

    pub fn is_empty(&self) -> bool {
        self.out.is_empty()
    }

    /// Returns the batches and leaves the writer empty.
    pub fn take(&mut self) -> Vec<u8> {
        self.close();
        std::mem::take(&mut self.out)
    }

    fn close(&mut self) {
        let Some(open) = self.open.take() else { return };
        let raw = &mut self.out[open.at..];
        let from = open.provenance;
        let base_sequence = match from.sequence_shift {
            ..0 => -1,
            shift => shift.wrapping_add(open.base_offset as i32) & i32::MAX,
        };
        let length = (raw.len() - PREFIX_BYTES) as i32;
        let mut put = |at: usize, bytes: &[u8]| raw[at..at + bytes.len()].copy_from_slice(bytes);
        put(0, &open.base_offset.to_be_bytes());
        put(8, &length.to_be_bytes());
        put(12, &from.leader_epoch.to_be_bytes());
        put(16, &[2]);
        put(21, &from.attributes.to_be_bytes());
        put(
            23,
            &(open.last_offset.wrapping_sub(open.base_offset) as i32).to_be_bytes(),
        );
        put(27, &open.base_timestamp.to_be_bytes());
        put(35, &open.max_timestamp.to_be_bytes());
        put(43, &from.producer_id.to_be_bytes());
        put(51, &from.producer_epoch.to_be_bytes());
        put(53, &base_sequence.to_be_bytes());
        put(57, &open.count.to_be_bytes());
        let crc = batch::checksum(&raw[CRC_FROM..]);
        raw[17..CRC_FROM].copy_from_slice(&crc.to_be_bytes());
    }
}

fn zigzag(value: i64) -> u64 {
    ((value << 1) ^ (value >> 63)) as u64
}

fn varint_bytes(bits: u64) -> usize {
    (bits | 1).ilog2() as usize / 7 + 1
}

pub(crate) fn put_varint(out: &mut Vec<u8>, mut bits: u64) {
    while bits >= 0x80 {
        out.push(bits as u8 | 0x80);
        bits >>= 7;
    }
    out.push(bits as u8);
}
