//! Turns record batches into a numbered stream of datagrams.

use super::datagram::{
    Body, FLAG_FLOOD, FLAG_REPEAT, FRAGMENT_BYTES, Fragment, HEADER_BYTES, Header, Key,
    NO_GENERATIONS, SLOTS, Source, TAG_BYTES, WATERMARK_BYTES, WATERMARKS_BYTES, Watermark,
};
use super::slot::slot;
use super::udp::Outbox;
use crate::batch::{self, Record, Result};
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

/// A datagram's flags and slots. With `None` they are the record's own, for the tables to match.
pub type Tag = Option<(u8, [u64; SLOTS])>;

/// What an origin that matches a topic itself has decided.
pub struct Tagging {
    pub generation: u64,
    /// Whether to use the stream with the next number, which has a tree of its own.
    pub backup: bool,
    /// A record is sent once with each tag of its way. The first is for markers and watermarks.
    pub ways: Vec<Vec<Tag>>,
    /// The way of each record that is not a marker.
    pub picks: Vec<usize>,
}

pub struct Publisher {
    pub outbox: Outbox,
    /// Values whose fields could not be read for their slots.
    pub unreadable: usize,
    header: Header,
    stream: u16,
    /// The latest of the stream and of its backup.
    sequences: [u32; 2],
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
            unreadable: 0,
            header: Header {
                epoch,
                ..Header::default()
            },
            stream,
            sequences: [sequence; 2],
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
        tagging: Option<&Tagging>,
    ) -> Result<()> {
        let (mut unpacked, mut keys) = (Vec::new(), Keys::default());
        let flood = self.begin(to.id, tagging);
        let mut picks = tagging
            .iter()
            .flat_map(|t| t.picks.iter().map(|&n| &t.ways[n][..]));
        for batch in batch::batches(data) {
            let batch = batch?;
            let provenance = Provenance::of(&batch);
            for record in batch.records(&mut unpacked, limit)? {
                let record = record?;
                // Every view passes transaction markers on.
                let way = match batch.is_control() {
                    true => flood,
                    false => picks.next().unwrap_or(&[None]),
                };
                for (index, tag) in way.iter().enumerate() {
                    (self.header.flags, self.header.slots) = match tag {
                        Some(tag) => *tag,
                        None => (0, to.slots(&record, partition, &mut keys)?),
                    };
                    self.unreadable += usize::from(tagging.is_none() && keys.unreadable());
                    self.header.flags |= if index > 0 { FLAG_REPEAT } else { 0 };
                    self.queue_record(to.source, partition, &record, provenance);
                }
            }
        }
        Ok(())
    }

    pub fn mark(
        &mut self,
        channel: u32,
        source: Source,
        marks: &[Watermark],
        tagging: Option<&Tagging>,
    ) {
        let flood = self.begin(channel, tagging);
        let room = self.body_bytes - WATERMARKS_BYTES - source.extra_bytes();
        for marks in marks.chunks(room / WATERMARK_BYTES) {
            for tag in flood.iter().flatten() {
                (self.header.flags, self.header.slots) = *tag;
                self.queue(&Body::Watermarks(source, marks.to_vec()));
            }
        }
    }

    /// Returns the way to all of the topic's edges.
    fn begin<'t>(&mut self, channel: u32, tagging: Option<&'t Tagging>) -> &'t [Tag] {
        self.header.channel = channel;
        self.header.stream = self.stream ^ u16::from(tagging.is_some_and(|t| t.backup));
        self.header.generations = tagging.map_or(NO_GENERATIONS, |t| (t.generation, t.generation));
        tagging.map_or(&[Some((FLAG_FLOOD, [0; SLOTS]))], |t| &t.ways[0])
    }

    fn queue_record(
        &mut self,
        source: Source,
        partition: i32,
        record: &Record,
        provenance: Provenance,
    ) {
        let mut piece = Fragment {
            partition,
            offset: record.offset,
            timestamp: record.timestamp,
            provenance,
            total_bytes: record.content.len() as u32,
            at: 0,
            bytes: &[],
        };
        for bytes in record
            .content
            .chunks(self.body_bytes - FRAGMENT_BYTES - source.extra_bytes())
        {
            piece.bytes = bytes;
            self.queue(&Body::Fragment(source, piece));
            piece.at += bytes.len() as u32;
        }
    }

    fn queue(&mut self, body: &Body) {
        let sequence = &mut self.sequences[usize::from(self.header.stream != self.stream)];
        self.header.previous = std::mem::replace(sequence, sequence.wrapping_add(1));
        self.header.sequence = *sequence;
        self.datagram.clear();
        self.header
            .seal(&mut self.datagram, body, self.key.as_ref());
        self.outbox.push(&self.datagram);
    }
}

impl Channel<'_> {
    fn slots(&self, record: &Record, partition: i32, keys: &mut Keys) -> Result<[u64; SLOTS]> {
        self.extractor.extract(record, partition, keys)?;
        let mut slots = [0; SLOTS];
        for (n, each) in slots.iter_mut().enumerate().take(self.extractor.slots()) {
            *each = slot(keys.get(n), self.hashed >> n & 1 == 1);
        }
        Ok(slots)
    }
}
