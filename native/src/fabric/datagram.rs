//! The datagram format, version 2. `p4/wiresift.p4` parses the same header.

use crate::batch::checksum;
use crate::writer::Provenance;

pub const SLOTS: usize = 8;
pub const HEADER_BYTES: usize = 112;
pub const FLAG_FLOOD: u8 = 1;
/// The same record has just been sent under another tag.
pub const FLAG_REPEAT: u8 = 8;
/// What an origin that decides nothing stamps. Any switch's generation takes its place.
pub const NO_GENERATIONS: (u64, u64) = (u64::MAX, 0);
pub const TAG_BYTES: usize = 16;
/// A datagram up to this far behind its stream is a duplicate, or was already reported as lost.
pub const LATE_WINDOW: u32 = 1024;

const MAGIC_AND_VERSION: [u8; 3] = *b"WS\x02";
const BODY_CRC_AT: usize = 20;
const SLOTS_AT: usize = 24;
/// Switches rewrite the header from here on.
const STAMP_AT: usize = 88;
const CRC_AT: usize = 108;

const KIND_FRAGMENT: u8 = 1;
const KIND_WATERMARKS: u8 = 2;
/// Added to the kind of a body that names a leader epoch.
const WITH_LEADER_EPOCH: u8 = 0x80;
pub const NO_EPOCH: i32 = -1;
pub const FRAGMENT_BYTES: usize = 57;
pub const WATERMARKS_BYTES: usize = 9;
pub const WATERMARK_BYTES: usize = 29;

pub type Key = [u8; 32];

macro_rules! take {
    ($rest:ident, $kind:ty) => {{
        let (bytes, tail) = $rest.split_first_chunk()?;
        *$rest = tail;
        <$kind>::from_be_bytes(*bytes)
    }};
}

macro_rules! put {
    ($out:ident, $($value:expr),*) => {{ $($out.extend_from_slice(&$value.to_be_bytes());)* }};
}

#[derive(Clone, Copy, Default)]
pub struct Header {
    pub flags: u8,
    pub stream: u16,
    pub epoch: u32,
    pub sequence: u32,
    pub channel: u32,
    pub slots: [u64; SLOTS],
    /// The least and the greatest generation of the tables that the datagram met.
    pub generations: (u64, u64),
    /// The sequence number of the last datagram that was meant for this link.
    pub previous: u32,
}

impl Header {
    /// A sound header, and its datagram without padding.
    pub fn parse(packet: &[u8]) -> Option<(Self, &[u8])> {
        let rest = &mut packet.strip_prefix(&MAGIC_AND_VERSION)?;
        let (flags, stream, body_length) = (take!(rest, u8), take!(rest, u16), take!(rest, u16));
        let (epoch, sequence, channel) = (take!(rest, u32), take!(rest, u32), take!(rest, u32));
        let _body_crc = take!(rest, u32);
        let mut slots = [0; SLOTS];
        for slot in &mut slots {
            *slot = take!(rest, u64);
        }
        let generations = (take!(rest, u64), take!(rest, u64));
        let previous = take!(rest, u32);
        let sound = take!(rest, u32) == crc32fast::hash(&packet[..CRC_AT]);
        let datagram = packet.get(..HEADER_BYTES + usize::from(body_length))?;
        let header = Self {
            flags,
            stream,
            epoch,
            sequence,
            channel,
            slots,
            generations,
            previous,
        };
        sound.then_some((header, datagram))
    }

    /// Writes a whole datagram into the empty `out`.
    pub fn seal(&self, out: &mut Vec<u8>, body: &Body, key: Option<&Key>) {
        out.extend_from_slice(&MAGIC_AND_VERSION);
        put!(
            out,
            self.flags,
            self.stream,
            0u16,
            self.epoch,
            self.sequence,
            self.channel,
            0u32
        );
        self.slots.iter().for_each(|slot| put!(out, slot));
        put!(
            out,
            self.generations.0,
            self.generations.1,
            self.previous,
            0u32
        );
        body.write(out);
        let body_length = out.len() - HEADER_BYTES + key.map_or(0, |_| TAG_BYTES);
        out[6..8].copy_from_slice(&(body_length as u16).to_be_bytes());
        let body_crc = checksum(&out[HEADER_BYTES..]);
        out[BODY_CRC_AT..SLOTS_AT].copy_from_slice(&body_crc.to_be_bytes());
        if let Some(key) = key {
            let tag = tag(key, out);
            out.extend_from_slice(&tag.to_be_bytes());
        }
        let crc = crc32fast::hash(&out[..CRC_AT]);
        out[CRC_AT..HEADER_BYTES].copy_from_slice(&crc.to_be_bytes());
    }
}

/// Keyed BLAKE3 over all that a switch leaves alone.
fn tag(key: &Key, datagram: &[u8]) -> u128 {
    let mut hasher = blake3::Hasher::new_keyed(key);
    hasher
        .update(&datagram[..STAMP_AT])
        .update(&datagram[HEADER_BYTES..]);
    let mut tag = [0; TAG_BYTES];
    hasher.finalize_xof().fill(&mut tag);
    u128::from_be_bytes(tag)
}

/// Some or all of one record's key, value and headers.
#[derive(Clone, Copy)]
pub struct Fragment<'a> {
    pub partition: i32,
    pub offset: i64,
    pub timestamp: i64,
    pub provenance: Provenance,
    pub total_bytes: u32,
    pub at: u32,
    pub bytes: &'a [u8],
}

#[derive(Clone, Copy)]
pub struct Watermark {
    pub partition: i32,
    /// Everything before this offset has been published, unless `skipped`.
    pub position: i64,
    pub start_offset: i64,
    pub high_watermark: i64,
    /// The origin left out the records between its last position and this one.
    pub skipped: bool,
    /// An open transaction keeps the position below the high watermark.
    pub held: bool,
}

/// Whose log a body speaks of. Two leaders of a Kafka partition may differ at the same offset.
#[derive(Clone, Copy)]
pub struct Source {
    pub topic: u64,
    pub leader_epoch: i32,
}

impl Source {
    /// What it adds to `FRAGMENT_BYTES` and `WATERMARKS_BYTES`.
    pub fn extra_bytes(&self) -> usize {
        if self.leader_epoch == NO_EPOCH { 0 } else { 4 }
    }

    fn write(&self, out: &mut Vec<u8>, kind: u8) {
        match self.leader_epoch {
            NO_EPOCH => put!(out, kind, self.topic),
            epoch => put!(out, kind | WITH_LEADER_EPOCH, self.topic, epoch),
        }
    }
}

pub enum Body<'a> {
    Fragment(Source, Fragment<'a>),
    Watermarks(Source, Vec<Watermark>),
}

#[derive(Clone, Copy)]
pub enum Rejected {
    Corrupt,
    Unauthenticated,
}

impl<'a> Body<'a> {
    /// The body of a datagram whose header `Header::parse` accepted.
    pub fn open(mut datagram: &'a [u8], key: Option<&Key>) -> Result<Self, Rejected> {
        if let Some(key) = key {
            match datagram.split_last_chunk() {
                Some((signed, given))
                    if signed.len() >= HEADER_BYTES
                        && tag(key, signed) == u128::from_be_bytes(*given) =>
                {
                    datagram = signed
                }
                _ => return Err(Rejected::Unauthenticated),
            }
        }
        let mut body = &datagram[HEADER_BYTES..];
        if datagram[BODY_CRC_AT..SLOTS_AT] != checksum(body).to_be_bytes() {
            return Err(Rejected::Corrupt);
        }
        Self::read(&mut body).ok_or(Rejected::Corrupt)
    }

    fn read(rest: &mut &'a [u8]) -> Option<Self> {
        let (kind, topic) = (take!(rest, u8), take!(rest, u64));
        let leader_epoch = match kind & WITH_LEADER_EPOCH {
            0 => NO_EPOCH,
            _ => take!(rest, i32),
        };
        let (kind, source) = (
            kind & !WITH_LEADER_EPOCH,
            Source {
                topic,
                leader_epoch,
            },
        );
        if kind == KIND_FRAGMENT {
            let fragment = Fragment {
                partition: take!(rest, i32),
                offset: take!(rest, i64),
                timestamp: take!(rest, i64),
                provenance: Provenance {
                    attributes: take!(rest, i16),
                    leader_epoch: take!(rest, i32),
                    producer_id: take!(rest, i64),
                    producer_epoch: take!(rest, i16),
                    sequence_shift: take!(rest, i32),
                },
                total_bytes: take!(rest, u32),
                at: take!(rest, u32),
                bytes: rest,
            };
            let has_an_end = (0..i64::MAX).contains(&fragment.offset);
            return has_an_end.then_some(Self::Fragment(source, fragment));
        }
        let mut marks = Vec::new();
        while !rest.is_empty() {
            let (partition, flags) = (take!(rest, i32), take!(rest, u8));
            marks.push(Watermark {
                partition,
                position: take!(rest, i64),
                start_offset: take!(rest, i64),
                high_watermark: take!(rest, i64),
                skipped: flags & 1 != 0,
                held: flags & 2 != 0,
            });
        }
        (kind == KIND_WATERMARKS).then_some(Self::Watermarks(source, marks))
    }

    fn write(&self, out: &mut Vec<u8>) {
        match self {
            Self::Fragment(source, piece) => {
                let from = piece.provenance;
                source.write(out, KIND_FRAGMENT);
                put!(out, piece.partition, piece.offset, piece.timestamp);
                put!(out, from.attributes, from.leader_epoch, from.producer_id);
                put!(
                    out,
                    from.producer_epoch,
                    from.sequence_shift,
                    piece.total_bytes,
                    piece.at
                );
                out.extend_from_slice(piece.bytes);
            }
            Self::Watermarks(source, marks) => {
                source.write(out, KIND_WATERMARKS);
                for mark in marks {
                    let flags = u8::from(mark.skipped) | u8::from(mark.held) << 1;
                    put!(out, mark.partition, flags, mark.position);
                    put!(out, mark.start_offset, mark.high_watermark);
                }
            }
        }
    }
}
