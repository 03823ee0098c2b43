//! The paths into a value that filters use, merged into one tree.

#[derive(Clone, Debug, PartialEq)]
pub enum Step {
    Member(Vec<u8>),
    Index(usize),
}

#[derive(Default)]
pub struct Paths {
    /// The slot that takes the value at this path.
    pub slot: Option<usize>,
    /// The slots of all longer paths.
    pub below: Vec<usize>,
    /// Sorted, as `elements` is.
    members: Vec<(Vec<u8>, Paths)>,
    elements: Vec<(usize, Paths)>,
    /// A bit for each member's `sketch`, to turn most other names away unread.
    sketches: [u64; 4],
}

impl Paths {
    pub fn insert(&mut self, path: &[Step], slot: usize) {
        let Some((step, rest)) = path.split_first() else {
            self.slot = Some(slot);
            return;
        };
        self.below.push(slot);
        let child = match step {
            Step::Member(name) => {
                let bit = sketch(name);
                self.sketches[bit / 64] |= 1 << (bit % 64);
                entry(&mut self.members, name)
            }
            Step::Index(index) => entry(&mut self.elements, index),
        };
        child.insert(rest, slot);
    }

    #[inline(always)]
    pub fn member(&self, name: &[u8]) -> Option<&Paths> {
        let bit = sketch(name);
        if self.sketches[bit / 64] >> (bit % 64) & 1 == 0 {
            return None;
        }
        let members = &self.members;
        let found = match members.len() {
            ..=8 => members.iter().position(|(known, _)| same(known, name)),
            _ => members
                .binary_search_by(|(known, _)| known[..].cmp(name))
                .ok(),
        };
        found.map(|at| &members[at].1)
    }

    #[inline]
    pub fn element(&self, index: usize) -> Option<&Paths> {
        let found = self.elements.binary_search_by_key(&index, |entry| entry.0);
        found.ok().map(|at| &self.elements[at].1)
    }
}

/// Equality without a call to `memcmp`, which costs more than a short name does.
#[inline(always)]
fn same(a: &[u8], b: &[u8]) -> bool {
    a.len() == b.len()
        && match a.len() {
            4..=8 => a[..4] == b[..4] && a.last_chunk::<4>() == b.last_chunk(),
            9..=16 => a[..8] == b[..8] && a.last_chunk::<8>() == b.last_chunk(),
            _ => a == b,
        }
}

#[inline(always)]
fn sketch(name: &[u8]) -> usize {
    (name.len() * 32 + name.first().map_or(0, |&byte| usize::from(byte))) % 256
}

fn entry<'a, K: Ord + Clone>(sorted: &'a mut Vec<(K, Paths)>, key: &K) -> &'a mut Paths {
    let found = sorted.binary_search_by(|(known, _)| known.cmp(key));
    let at = found.unwrap_or_else(|at| {
        sorted.insert(at, (key.clone(), Paths::default()));
        at
    });
    &mut sorted[at].1
}
