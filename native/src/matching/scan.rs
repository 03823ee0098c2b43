//! One pass over record batches that builds the filtered batches of every view.

use std::ops::Range;

use foldhash::HashMap;
use foldhash::fast::FixedState;

use super::screen::Screen;
use super::{Extractor, FilterKey, Keys, State};
use crate::batch::{self, Batch, Error, Record, Result};
use crate::writer::{BatchWriter, Provenance};

#[derive(Clone, Copy)]
pub struct Limits {
    /// The pass ends at the record or marker that takes the sum of all outputs this far.
    pub output_bytes: usize,
    /// The most that one batch may unpack to. The pass also ends once it has read this much.
    pub batch_bytes: usize,
    /// False if the caller has just checked them.
    pub check_crcs: bool,
}

#[derive(Default)]
pub struct Output {
    pub batches: BatchWriter,
    pub count: usize,
    /// The offset after the last record, since two branches of an `or` may both accept it.
    end_offset: i64,
}

#[derive(Default)]
pub struct Scan {
    /// Every offset from the start up to this one is decided.
    pub end_offset: i64,
    /// Only for the filters that matched a record. Readers are woken in this map's order, so its
    /// hasher has no random seed: a simulation's seed must give the same run in any process.
    pub outputs: std::collections::HashMap<FilterKey, Output, FixedState>,
    /// Further filters whose output is the same as the only one in `outputs`.
    pub sharers: Vec<FilterKey>,
    /// The transaction markers alone, which are the output of every other filter.
    pub markers: BatchWriter,
    pub records: usize,
    pub unreadable: usize,
}

/// Matches the records of `data` that are within `offsets`. `root` must fit the extractor's slots.
///
/// A damaged batch ends the pass, and is an error only if nothing was decided before it.
pub fn scan(
    extractor: &Extractor,
    root: &State,
    data: &[u8],
    partition: i32,
    offsets: Range<i64>,
    limits: Limits,
) -> Result<Scan> {
    let mut pass = Pass::new(extractor, root, partition, offsets.clone(), limits);
    match pass.run(data) {
        Err(error) if pass.found.end_offset == offsets.start => Err(error),
        _ => Ok(pass.found),
    }
}

/// The distinct sets of filters that records match, the set of each record but markers, and how
/// many values could not be read.
pub type MatchSets = (Vec<Vec<FilterKey>>, Vec<usize>, usize);

pub fn match_sets(
    extractor: &Extractor,
    root: &State,
    data: &[u8],
    partition: i32,
    batch_bytes: usize,
) -> Result<MatchSets> {
    let limits = Limits {
        output_bytes: 0,
        batch_bytes,
        check_crcs: false,
    };
    let mut pass = Pass::new(extractor, root, partition, 0..0, limits);
    let (mut sets, mut picks, mut unpacked) = (Vec::new(), Vec::new(), Vec::new());
    let mut numbers = HashMap::<Vec<FilterKey>, usize>::default();
    for batch in batch::batches(data) {
        let batch = batch?;
        if batch.is_control() {
            continue;
        }
        for record in batch.records(&mut unpacked, batch_bytes)? {
            pass.walk(&record?)?;
            pass.found.unreadable += usize::from(pass.keys.unreadable());
            picks.push(numbers.get(&pass.matched).copied().unwrap_or_else(|| {
                numbers.insert(pass.matched.clone(), sets.len());
                sets.push(pass.matched.clone());
                sets.len() - 1
            }));
        }
    }
    Ok((sets, picks, pass.found.unreadable))
}

struct Pass<'a> {
    extractor: &'a Extractor,
    root: &'a State,
    partition: i32,
    limits: Limits,
    stop: i64,
    found: Scan,
    output_bytes: usize,
    keys: Keys,
    screen: Screen<'a>,
    pending: Vec<&'a State>,
    /// The filters that accept the current record, some perhaps twice.
    matched: Vec<FilterKey>,
}

impl<'a> Pass<'a> {
    fn new(
        extractor: &'a Extractor,
        root: &'a State,
        partition: i32,
        offsets: Range<i64>,
        limits: Limits,
    ) -> Self {
        Self {
            extractor,
            root,
            partition,
            limits,
            stop: offsets.end,
            found: Scan {
                end_offset: offsets.start,
                ..Scan::default()
            },
            output_bytes: 0,
            keys: Keys::default(),
            screen: Screen::new(extractor),
            pending: Vec::new(),
            matched: Vec::new(),
        }
    }

    fn run(&mut self, data: &[u8]) -> Result<()> {
        let mut unpacked = Vec::new();
        let mut read_bytes = 0;
        for batch in batch::batches(data) {
            let batch = batch?;
            if self.limits.check_crcs {
                batch.check_crc()?;
            }
            if batch.end_offset() <= self.found.end_offset {
                continue;
            }
            if batch.base_offset() < self.stop {
                unpacked.clear();
                self.batch(&batch, &mut unpacked)?;
                read_bytes += unpacked.len().max(batch.raw.len());
                if self.is_full() {
                    break;
                }
            }
            self.found.end_offset = self.found.end_offset.max(batch.end_offset().min(self.stop));
            if self.found.end_offset >= self.stop || read_bytes >= self.limits.batch_bytes {
                break;
            }
        }
        Ok(())
    }

    fn is_full(&self) -> bool {
        self.output_bytes >= self.limits.output_bytes.max(1)
    }

    fn batch(&mut self, batch: &Batch, unpacked: &mut Vec<u8>) -> Result<()> {
        let provenance = Provenance::of(batch);
        let mut unseen = batch.base_offset()..batch.end_offset();
        for record in batch.records(unpacked, self.limits.batch_bytes)? {
            let record = record?;
            if !unseen.contains(&record.offset) {
                return Err(Error::Invalid("its offset is out of order"));
            }
            unseen.start = record.offset + 1;
            if record.offset < self.found.end_offset {
                continue;
            }
            if record.offset >= self.stop {
                break;
            }
            if batch.is_control() {
                self.control(&record, &provenance);
            } else {
                self.walk(&record)?;
                if !self.matched.is_empty() && !self.deliver(&record, &provenance) {
                    break;
                }
                self.found.records += 1;
                self.found.unreadable += usize::from(self.keys.unreadable());
            }
            self.found.end_offset = unseen.start;
            if self.is_full() {
                break;
            }
        }
        Ok(())
    }

    /// Aborts and commits reach every view. Other control records are their broker's own affair.
    fn control(&mut self, record: &Record, provenance: &Provenance) {
        if let Some([_, _, 0, 0 | 1, ..]) = record.key {
            let outputs = self.found.outputs.values_mut();
            let writers = outputs.map(|output| &mut output.batches);
            for writer in writers.chain([&mut self.found.markers]) {
                self.output_bytes += write(writer, record, provenance);
            }
        }
    }

    /// Sets `matched`.
    #[inline]
    fn walk(&mut self, record: &Record) -> Result<()> {
        let (extractor, keys) = (self.extractor, &mut self.keys);
        extractor.extract_envelope(record, self.partition, keys)?;
        self.matched.clear();
        let text = record.value.unwrap_or_default();
        if self.screen.rules_out(extractor, self.root, text, keys) {
            return Ok(());
        }
        let mut parsed = false;
        let mut next = Some(self.root);
        while let Some(state) = next {
            if !state.accepts.is_empty() {
                self.matched.extend_from_slice(&state.accepts);
            }
            for table in &state.tables {
                // A record that its key or headers rule out is never parsed.
                if !parsed && extractor.is_in_content(table.slot) {
                    extractor.extract_content(record, keys)?;
                    parsed = true;
                }
                table.follow(keys.get(table.slot), |target| self.pending.push(target));
            }
            next = self.pending.pop();
        }
        Ok(())
    }

    /// Returns false if it leaves the record to the next pass.
    ///
    /// A large record that thousands of filters match would overshoot the limit as many times.
    /// It gets a pass of its own, in which all outputs are the same and one copy serves them.
    fn deliver(&mut self, record: &Record, provenance: &Provenance) -> bool {
        let found = &mut self.found;
        let copy_bytes = batch::HEADER_BYTES + record.content.len() + found.markers.len();
        if (self.matched.len() - 1).saturating_mul(copy_bytes) > self.limits.output_bytes {
            let is_first = self.output_bytes == 0;
            self.output_bytes = self.limits.output_bytes.max(1);
            if !is_first {
                return false;
            }
            found.sharers = self.matched.split_off(1);
        }
        for &filter in &self.matched {
            let output = found.outputs.entry(filter).or_insert_with(|| {
                self.output_bytes += found.markers.len();
                Output {
                    batches: found.markers.clone(),
                    count: 0,
                    end_offset: i64::MIN,
                }
            });
            if output.end_offset <= record.offset {
                output.end_offset = record.offset + 1;
                output.count += 1;
                self.output_bytes += write(&mut output.batches, record, provenance);
            }
        }
        true
    }
}

/// Returns the bytes that it added.
#[inline]
fn write(writer: &mut BatchWriter, record: &Record, provenance: &Provenance) -> usize {
    let before = writer.len();
    writer.push(provenance, record.offset, record.timestamp, record.content);
    writer.len() - before
}
