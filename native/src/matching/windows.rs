//! Counts and sums a partition's records by tumbling window, and tests each against the totals.

use std::collections::BTreeMap;
use std::sync::Arc;

use super::keys::{Keys, NULL, Number};
use super::{Extractor, State};
use crate::batch::{self, Result};
use crate::writer::{BatchWriter, Provenance};

/// For each aggregate. A record of a window that was dropped needs a replay.
const MAX_WINDOWS: usize = 1024;

#[derive(Clone, Copy, PartialEq)]
pub enum Function {
    Count,
    Sum,
    Average,
}

/// Integers are summed exactly, and the rest in the order of their offsets.
#[derive(Default)]
struct Total {
    count: i64,
    integers: i128,
    reals: Option<f64>,
}

/// Slot `n` of the tests is aggregate `n`.
pub struct Aggregate {
    pub function: Function,
    pub operand: usize,
    pub length: i64,
}

struct Series {
    aggregate: Aggregate,
    totals: BTreeMap<i64, Total>,
    /// A window from this one on that has no total is known to be empty.
    floor: i64,
    /// The window that a replay is for, which must outlast it.
    pinned: i64,
}

pub struct Windows {
    /// Every record before this offset has been counted.
    pub position: i64,
    operands: Arc<Extractor>,
    tests: Arc<State>,
    series: Vec<Series>,
}

impl Windows {
    /// With `since`, the caller gives it every record of that time's windows and all later ones.
    pub fn new(
        operands: Arc<Extractor>,
        tests: Arc<State>,
        aggregates: Vec<Aggregate>,
        position: i64,
        since: Option<i64>,
    ) -> Self {
        let series = aggregates.into_iter().map(|aggregate| {
            let floor = since.map_or(i64::MAX, |time| time.div_euclid(aggregate.length));
            Series {
                aggregate,
                totals: BTreeMap::new(),
                floor,
                pinned: floor,
            }
        });
        Self {
            position,
            operands,
            tests,
            series: series.collect(),
        }
    }

    /// Takes the records up to `end`, and without `out` only counts them. With it, it stops at a
    /// record whose windows it does not know, and returns that record's timestamp.
    pub fn advance(
        &mut self,
        data: &[u8],
        partition: i32,
        end: i64,
        mut out: Option<&mut BatchWriter>,
    ) -> Result<Option<i64>> {
        let (mut fields, mut values, mut unpacked) = (Keys::default(), Keys::default(), Vec::new());
        for batch in batch::batches(data) {
            let batch = batch?;
            for record in batch.records(&mut unpacked, crate::log::STORED_LIMIT)? {
                let record = record?;
                if !(self.position..end).contains(&record.offset) {
                    continue;
                }
                if out.is_some() && !self.series.iter().all(|each| each.knows(record.timestamp)) {
                    self.position = record.offset;
                    return Ok(Some(record.timestamp));
                }
                self.operands.extract(&record, partition, &mut fields)?;
                values.reset(self.series.len());
                for (slot, series) in self.series.iter_mut().enumerate() {
                    series.add(record.timestamp, &fields, &mut values, slot);
                }
                self.position = record.offset + 1;
                if let Some(out) = out.as_mut().filter(|_| accepts(&self.tests, &values)) {
                    let from = Provenance::of(&batch);
                    out.push(&from, record.offset, record.timestamp, record.content);
                }
            }
        }
        self.position = self.position.max(end);
        Ok(None)
    }
}

fn accepts(state: &State, values: &Keys) -> bool {
    let mut found = !state.accepts.is_empty();
    for table in &state.tables {
        table.follow(values.get(table.slot), |next| {
            found |= accepts(next, values)
        });
    }
    found
}

impl Series {
    fn knows(&self, timestamp: i64) -> bool {
        let window = timestamp.div_euclid(self.aggregate.length);
        window >= self.floor || window == self.pinned || self.totals.contains_key(&window)
    }

    fn add(&mut self, timestamp: i64, fields: &Keys, values: &mut Keys, slot: usize) {
        if !self.knows(timestamp) {
            return;
        }
        let Aggregate {
            function,
            operand,
            length,
        } = self.aggregate;
        let total = self.totals.entry(timestamp.div_euclid(length)).or_default();
        let number = match function {
            Function::Count => Some(Number::Integer(1)),
            _ => fields.number(operand),
        };
        total.count += i64::from(number.is_some());
        match number {
            Some(Number::Integer(value)) => total.integers += value,
            Some(Number::Real(value)) => *total.reals.get_or_insert(0.0) += value,
            None => {}
        }
        let sum = total.integers as f64 + total.reals.unwrap_or(0.0);
        match (function, total.reals) {
            _ if total.count == 0 => values.set_tag(slot, NULL),
            (Function::Average, _) => values.set_real(slot, sum / total.count as f64),
            (_, None) => values.set_wide(slot, total.integers),
            _ => values.set_real(slot, sum),
        }
        if self.totals.len() > MAX_WINDOWS
            && let Some(&oldest) = self.totals.keys().find(|&&each| each != self.pinned)
        {
            self.totals.remove(&oldest);
            self.floor = self.floor.max(oldest.saturating_add(1));
        }
    }
}
