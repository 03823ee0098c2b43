//! The host's `(state, field value) -> states` tables.

use std::collections::BTreeMap;
use std::sync::Arc;

use foldhash::HashMap;

use super::keys::NULL;

/// The digest of a filter's canonical form.
pub type FilterKey = u128;

/// Taken when the key in `slot` is within `bounds`, which ascend and alternately open and close
/// a range. An odd last bound opens a range without end.
pub struct Edge {
    pub slot: usize,
    pub bounds: Vec<Vec<u8>>,
    pub target: Arc<State>,
}

/// Immutable, so that successive versions of a topic's tables share the states that they can.
pub struct State {
    pub accepts: Vec<FilterKey>,
    pub(super) tables: Vec<Table>,
    /// One more than the highest slot that this state or any after it reads.
    pub slots: usize,
}

impl State {
    pub fn new(accepts: Vec<FilterKey>, edges: Vec<Edge>) -> Self {
        let mut slots = 0;
        let mut by_slot: BTreeMap<usize, Vec<Edge>> = BTreeMap::new();
        for edge in edges {
            slots = slots
                .max(edge.slot.saturating_add(1))
                .max(edge.target.slots);
            by_slot.entry(edge.slot).or_default().push(edge);
        }
        let tables = by_slot.iter().map(|(&slot, edges)| Table::new(slot, edges));
        Self {
            accepts,
            tables: tables.collect(),
            slots,
        }
    }
}

/// The edges of one state on one slot. A lookup costs a hash, a binary search and its results.
pub(super) struct Table {
    pub slot: usize,
    /// Whether a record that lacks the field goes on.
    pub takes_null: bool,
    single_keys: HashMap<Box<[u8]>, Vec<Arc<State>>>,
    /// The bounds of all wider ranges, sorted. They divide the keys into segments.
    cuts: Vec<Box<[u8]>>,
    /// The `head` of each cut.
    heads: Vec<u64>,
    /// A segment tree: node `n` has parent `n / 2`, and the segments are the last nodes. A range
    /// is listed at the few nodes that cover it, so overlapping ranges take little room.
    tree: Vec<Vec<Arc<State>>>,
    /// For each node, the first one on its way up that lists anything, or else 0.
    first_listed: Vec<u32>,
}

impl Table {
    fn new(slot: usize, edges: &[Edge]) -> Self {
        let mut single_keys: HashMap<Box<[u8]>, Vec<_>> = HashMap::default();
        let mut ranges = Vec::new();
        for Edge { bounds, target, .. } in edges {
            for range in bounds.chunks(2) {
                match range {
                    [key, end] if end.strip_suffix(&[0]) == Some(key) => {
                        let targets = single_keys.entry(key[..].into()).or_default();
                        targets.push(target.clone());
                    }
                    _ => ranges.push((range, target)),
                }
            }
        }
        let bounds = ranges.iter().flat_map(|(range, _)| *range);
        let mut cuts: Vec<Box<[u8]>> = bounds.map(|bound| bound[..].into()).collect();
        cuts.sort_unstable();
        cuts.dedup();
        let mut table = Self {
            slot,
            takes_null: false,
            first_listed: vec![0],
            single_keys,
            heads: cuts.iter().map(|cut| head(cut)).collect(),
            tree: vec![Vec::new(); 2 * (cuts.len() + 1)],
            cuts,
        };
        for (range, target) in ranges {
            let mut from = table.leaf(&range[0]);
            let mut to = range.get(1).map_or(table.tree.len(), |end| table.leaf(end));
            while from < to {
                if from % 2 == 1 {
                    table.tree[from].push(target.clone());
                }
                if to % 2 == 1 {
                    table.tree[to - 1].push(target.clone());
                }
                (from, to) = (from.div_ceil(2), to / 2);
            }
        }
        for (node, listed) in table.tree.iter().enumerate().skip(1) {
            let above = table.first_listed[node / 2];
            let first = if listed.is_empty() {
                above
            } else {
                node as u32
            };
            table.first_listed.push(first);
        }
        let mut takes_null = false;
        table.follow(&[NULL], |_| takes_null = true);
        Self {
            takes_null,
            ..table
        }
    }

    /// The tree's node for the segment that holds `key`.
    #[inline]
    fn leaf(&self, key: &[u8]) -> usize {
        let head = head(key);
        let mut passed = self.heads.partition_point(|&cut| cut <= head);
        if self.heads[..passed].last() == Some(&head) {
            passed = self.cuts[..passed].partition_point(|cut| **cut <= *key);
        }
        self.tree.len() / 2 + passed
    }

    #[inline]
    pub fn follow<'s>(&'s self, key: &[u8], mut visit: impl FnMut(&'s State)) {
        if !self.single_keys.is_empty()
            && let Some(targets) = self.single_keys.get(key)
        {
            targets.iter().for_each(|target| visit(target));
        }
        let mut node = if self.cuts.is_empty() {
            0
        } else {
            self.leaf(key)
        };
        while let listed @ 1.. = self.first_listed[node] as usize {
            self.tree[listed].iter().for_each(|target| visit(target));
            node = listed / 2;
        }
    }
}

/// A key's first eight bytes, which decide most comparisons.
#[inline]
fn head(key: &[u8]) -> u64 {
    if let Some(bytes) = key.first_chunk() {
        return u64::from_be_bytes(*bytes);
    }
    let bytes = key.iter().zip((0..64).step_by(8).rev());
    bytes.fold(0, |head, (&byte, shift)| head | u64::from(byte) << shift)
}
