//! Turns a port's datagrams into runs: offset ranges in which, provably, nothing was lost.

use std::collections::{BTreeMap, HashMap};

use super::datagram::{
    Body, FLAG_REPEAT, Fragment, Header, Key, LATE_WINDOW, Rejected, Source, Watermark,
};
use crate::writer::BatchWriter;

/// Partitions that are tracked at once. Past this, all start afresh, as after a loss.
const MAX_PARTITIONS: usize = 1 << 16;
/// Bytes of unfinished records held at once, and so also the largest record.
const MAX_ASSEMBLY_BYTES: usize = 128 << 20;

/// Every record in `start..end` that the switch meant for this port.
pub struct Run {
    pub topic: u64,
    pub partition: i32,
    pub epoch: u32,
    pub leader_epoch: i32,
    pub start: i64,
    pub end: i64,
    /// The least and the greatest generation of the tables that decided on the range.
    pub generations: (u64, u64),
    pub batches: BatchWriter,
    pub records: u64,
    pub watermark: Option<Watermark>,
}

#[derive(Default, Clone, Copy)]
pub struct Counts {
    pub datagrams: u64,
    pub bytes: u64,
    pub gaps: u64,
    pub late: u64,
    pub corrupt: u64,
    pub unauthenticated: u64,
    /// Not from the switch's address.
    pub foreign: u64,
}

/// How far a partition is accounted for since its stream's last gap.
struct Cursor {
    position: i64,
    leader_epoch: i32,
    generations: (u64, u64),
    /// The run in `Receiver::runs` that still grows, if it is of the current round.
    run: Option<(u64, usize)>,
    /// The first fragments of the record at `position`.
    assembly: Vec<u8>,
}

#[derive(Default)]
pub struct Receiver {
    pub key: Option<Key>,
    pub counts: Counts,
    /// The epoch and the latest sequence number of each stream.
    heads: HashMap<u16, (u32, u32)>,
    cursors: BTreeMap<(u16, u64, i32), Cursor>,
    assembly_bytes: usize,
    runs: Vec<Run>,
    round: u64,
}

impl Receiver {
    pub fn receive(&mut self, packet: &[u8]) {
        self.counts.datagrams += 1;
        self.counts.bytes += packet.len() as u64;
        let opened = Header::parse(packet)
            .ok_or(Rejected::Corrupt)
            .and_then(|(header, whole)| Ok((header, Body::open(whole, self.key.as_ref())?)));
        match opened {
            Err(Rejected::Corrupt) => self.counts.corrupt += 1,
            Err(Rejected::Unauthenticated) => self.counts.unauthenticated += 1,
            Ok((header, _)) if !self.follow(&header) => self.counts.late += 1,
            Ok((header, Body::Fragment(source, piece))) => self.fragment(&header, source, &piece),
            Ok((header, Body::Watermarks(source, marks))) => {
                for mark in marks {
                    let run =
                        self.advance(&header, source, mark.partition, mark.position, mark.skipped);
                    run.watermark = Some(mark);
                }
            }
        }
    }

    /// The runs since the last call, in order for each partition.
    pub fn take_runs(&mut self) -> Vec<Run> {
        self.round += 1;
        std::mem::take(&mut self.runs)
    }

    /// Trusts nothing that came before. After a long silence sequence numbers may have wrapped.
    pub fn forget(&mut self) {
        self.heads.clear();
        self.drop_cursors(|_| true);
    }

    fn drop_cursors(&mut self, of_stream: impl Fn(u16) -> bool) {
        self.cursors.retain(|key, _| !of_stream(key.0));
        self.assembly_bytes = self
            .cursors
            .values()
            .map(|cursor| cursor.assembly.len())
            .sum();
    }

    /// Checks the chain of sequence numbers. False for a datagram that came too late.
    fn follow(&mut self, header: &Header) -> bool {
        let head = self.heads.get(&header.stream).copied();
        if let Some((epoch, sequence)) = head
            && epoch == header.epoch
            && sequence.wrapping_sub(header.sequence) < LATE_WINDOW
        {
            return false;
        }
        if head != Some((header.epoch, header.previous)) {
            self.counts.gaps += u64::from(head.is_some());
            self.drop_cursors(|stream| stream == header.stream);
        }
        self.heads
            .insert(header.stream, (header.epoch, header.sequence));
        true
    }

    /// Moves a partition to `position`. Its run grows if all before that is accounted for.
    fn advance(
        &mut self,
        header: &Header,
        Source {
            topic,
            leader_epoch,
        }: Source,
        partition: i32,
        position: i64,
        skipped: bool,
    ) -> &mut Run {
        if self.cursors.len() >= MAX_PARTITIONS || self.assembly_bytes > MAX_ASSEMBLY_BYTES {
            self.drop_cursors(|_| true);
        }
        let generations = header.generations;
        let fresh = || Cursor {
            position,
            leader_epoch,
            generations,
            run: None,
            assembly: Vec::new(),
        };
        let cursor = self
            .cursors
            .entry((header.stream, topic, partition))
            .or_insert_with(fresh);
        if skipped
            || leader_epoch != cursor.leader_epoch
            || position < cursor.position
            || !cursor.assembly.is_empty()
        {
            self.assembly_bytes -= std::mem::replace(cursor, fresh()).assembly.len();
        }
        let index = match cursor.run {
            Some((round, index)) if round == self.round && cursor.generations == generations => {
                index
            }
            _ => {
                self.runs.push(Run {
                    topic,
                    partition,
                    epoch: header.epoch,
                    leader_epoch,
                    start: cursor.position,
                    end: position,
                    generations: cursor.generations,
                    batches: BatchWriter::default(),
                    records: 0,
                    watermark: None,
                });
                self.runs.len() - 1
            }
        };
        // A run ends where the tables change, so that what follows can be judged on its own.
        cursor.run = (cursor.generations == generations).then_some((self.round, index));
        (cursor.position, cursor.generations) = (position, generations);
        let run = &mut self.runs[index];
        run.end = position;
        run.generations = (
            run.generations.0.min(generations.0),
            run.generations.1.max(generations.1),
        );
        run
    }

    fn fragment(&mut self, header: &Header, source: Source, piece: &Fragment) {
        let key = (header.stream, source.topic, piece.partition);
        let passed = |cursor: &Cursor| cursor.position == piece.offset + 1;
        if header.flags & FLAG_REPEAT != 0 && self.cursors.get(&key).is_some_and(passed) {
            return;
        }
        if piece.at == 0 {
            self.advance(header, source, piece.partition, piece.offset, false);
        }
        let Some(cursor) = self.cursors.get_mut(&key) else {
            return;
        };
        let mut assembly = std::mem::take(&mut cursor.assembly);
        self.assembly_bytes -= assembly.len();
        let (have, total) = (
            assembly.len() + piece.bytes.len(),
            piece.total_bytes as usize,
        );
        if (cursor.position, assembly.len()) != (piece.offset, piece.at as usize)
            || have > total
            || total > MAX_ASSEMBLY_BYTES
        {
            // The tables changed between two fragments, so the record may have been ours.
            self.cursors.remove(&key);
            return;
        }
        let mut content = piece.bytes;
        if piece.bytes.len() < total {
            assembly.extend_from_slice(piece.bytes);
            if have < total {
                self.assembly_bytes += have;
                cursor.assembly = assembly;
                return;
            }
            content = &assembly;
        }
        let run = self.advance(header, source, piece.partition, piece.offset + 1, false);
        run.batches
            .push(&piece.provenance, piece.offset, piece.timestamp, content);
        run.records += 1;
    }
}
