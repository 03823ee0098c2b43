//! A table: for each exact key, one row of parameters or sorted rows with a range each.

use std::borrow::Borrow;
use std::cell::Cell;
use std::hash::{Hash, Hasher};

use foldhash::HashSet;

/// The key and then the rows, so that a lookup follows one pointer.
struct Entry(usize, Box<[u64]>);

impl Borrow<[u64]> for Entry {
    fn borrow(&self) -> &[u64] {
        &self.1[..self.0]
    }
}

impl Hash for Entry {
    fn hash<H: Hasher>(&self, state: &mut H) {
        self.1[..self.0].hash(state);
    }
}

impl PartialEq for Entry {
    fn eq(&self, other: &Self) -> bool {
        self.1[..self.0] == other.1[..other.0]
    }
}

impl Eq for Entry {}

#[derive(Default)]
pub struct Table {
    /// The words of the exact key, of one end of a range, and of the parameters.
    pub shape: (usize, usize, usize),
    pub hits: Cell<u64>,
    pub misses: Cell<u64>,
    entries: HashSet<Entry>,
}

impl Table {
    pub fn new(shape: (usize, usize, usize)) -> Self {
        Self {
            shape,
            ..Self::default()
        }
    }

    /// Without `rows` it removes the key.
    pub fn put(&mut self, key: &[u64], rows: Option<&[u64]>) {
        match rows {
            Some(rows) => drop(
                self.entries
                    .replace(Entry(key.len(), [key, rows].concat().into())),
            ),
            None => drop(self.entries.remove(key)),
        }
    }

    /// `words` begin with the key.
    #[inline]
    pub fn find(&self, words: &[u64]) -> Option<&[u64]> {
        let found = self.search(words);
        let count = found.map_or(&self.misses, |_| &self.hits);
        count.set(count.get() + 1);
        found
    }

    #[inline]
    fn search(&self, words: &[u64]) -> Option<&[u64]> {
        let (exact, ranged, parameters) = self.shape;
        let rows = &self.entries.get(&words[..exact])?.1[exact..];
        if ranged == 0 {
            return Some(rows);
        }
        let (value, size) = (&words[exact..][..ranged], 2 * ranged + parameters);
        let (mut at, mut count) = (0, rows.len() / size);
        while count > 1 {
            let middle = at + count / 2 * size;
            let reached = match value {
                [only] => rows[middle] <= *only,
                _ => &rows[middle..][..ranged] <= value,
            };
            at = std::hint::select_unpredictable(reached, middle, at);
            count -= count / 2;
        }
        let (first, rest) = rows.get(at..at + size)?.split_at(ranged);
        let (last, found) = rest.split_at(ranged);
        (first <= value && value <= last).then_some(found)
    }
}
