//! Turns record batches into a numbered stream of datagrams.

use super::datagram::{
    Body, FLAG_FLOOD, FRAGMENT_BYTES, Fragment, HEADER_BYTES, Header, Key, SLOTS, Source,
    TAG_BYTES, WATERMARK_BYTES, WATERMARKS_BYTES, Watermark,
};
use super::slot::slot;
use super::udp::Outbox;
use crate::batch::{self, Result};
use crate::matching::{Extractor, Keys};
use crate::writer::Provenance;

/// A topic under one slot layout.
pub struct Channel<'a> {
    pub id: u32,
    pub source: Source,
    pub extractor: &'a Extractor,
    /// Bit `n` is set if slot `n` holds a hash.
    pub hashed: u8,
}

pub struct Publisher {
    pub outbox: Outbox,
    header: Header,
    key: Option<Key>,
    body_bytes: usize,
    datagram: Vec<u8>,
}

impl Publisher {
    /// The first datagram is numbered `sequence + 1`.
    pub fn new(stream: u16, epoch: u32, sequence: u32, size: usize, key: Option<Key>) -> Self {
        let room = size.saturating_sub(HEADER_BYTES + key.map_or(0, |_| TAG_BYTES));
        Self {
            outbox: Outbox::default(),
            header: Header {
                stream,
                epoch,
                sequence,
                ..Header::default()
            },
            key,
            body_bytes: room.max(FRAGMENT_BYTES + 5),
            datagram: Vec::new(),
        }
    }

    /// Queues the records of whole batches. After an error the caller must announce a skip.
    pub fn publish(
        &mut self,
        to: &Channel,
        partition: i32,
        data: &[u8],
        limit: usize,
    ) -> Result<()> {
        let (mut unpacked, mut keys) = (Vec::new(), Keys::default());
        let room = self.body_bytes - FRAGMENT_BYTES - to.source.extra_bytes();
        self.header.channel = to.id;
        for batch in batch::batches(data) {
            let batch = batch?;
            let provenance = Provenance::of(&batch);
            // Every view passes transaction markers on.
            self.header.flags = if batch.is_control() { FLAG_FLOOD } else { 0 };
            for record in batch.records(&mut unpacked, limit)? {
                let record = record?;
                to.extractor.extract(&record, partition, &mut keys)?;
                self.header.slots = [0; SLOTS];
                for n in 0..to.extractor.slots().min(SLOTS) {
                    self.header.slots[n] = slot(keys.get(n), to.hashed >> n & 1 == 1);
                }
                let mut piece = Fragment {
                    partition,
                    offset: record.offset,
                    timestamp: record.timestamp,
                    provenance,
                    total_bytes: record.content.len() as u32,
                    at: 0,
                    bytes: &[],
                };
                for bytes in record.content.chunks(room) {
                    piece.bytes = bytes;
                    self.queue(&Body::Fragment(to.source, piece));
                    piece.at += bytes.len() as u32;
                }
            }
        }
        Ok(())
    }

    pub fn mark(&mut self, channel: u32, source: Source, marks: &[Watermark]) {
        (self.header.channel, self.header.flags) = (channel, FLAG_FLOOD);
        self.header.slots = [0; SLOTS];
        let room = self.body_bytes - WATERMARKS_BYTES - source.extra_bytes();
        for marks in marks.chunks(room / WATERMARK_BYTES) {
            self.queue(&Body::Watermarks(source, marks.to_vec()));
        }
    }

    fn queue(&mut self, body: &Body) {
        self.header.previous = self.header.sequence;
        self.header.sequence = self.header.sequence.wrapping_add(1);
        self.datagram.clear();
        self.header
            .seal(&mut self.datagram, body, self.key.as_ref());
        self.outbox.push(&self.datagram);
    }
}
