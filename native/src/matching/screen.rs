//! Rules a JSON value out without parsing it.
//!
//! In a text without escapes, a member's value follows one of the places where its quoted name
//! stands, or else the field is null. If none of those leads to a filter, neither does the record,
//! whether it is well formed or not.

use memchr::memmem::Finder;

use super::keys::{Keys, NULL};
use super::state::State;
use super::{Extractor, json};

/// A search costs a fraction of a parse, so a record gets only a few.
const SEARCHES_FOR_A_RECORD: i64 = 4;
const SEARCHES_FOR_A_PARSE: i64 = 6;

pub fn finder(name: &[u8]) -> Finder<'static> {
    Finder::new(&[b"\"", name, b"\""].concat()).into_owned()
}

/// Gives up for the rest of a pass once it has cost more than it has spared.
pub struct Screen<'a> {
    credit: i64,
    pending: Vec<&'a State>,
}

impl<'a> Screen<'a> {
    pub fn new(extractor: &Extractor) -> Self {
        let useful = extractor.finders.iter().any(Option::is_some);
        Self {
            credit: i64::from(useful) * 16 * SEARCHES_FOR_A_PARSE,
            pending: Vec::new(),
        }
    }

    /// `keys` has the record's envelope. A value that lacks its braces or a name is left to the
    /// parser, which counts the unreadable.
    #[inline]
    pub fn rules_out(
        &mut self,
        extractor: &Extractor,
        root: &'a State,
        text: &[u8],
        keys: &mut Keys,
    ) -> bool {
        if self.credit <= 0 || !matches!(text, [b'{', .., b'}']) {
            return false;
        }
        let before = self.credit;
        self.pending.clear();
        let mut next = Some(root);
        while let Some(state) = next {
            if !state.accepts.is_empty() {
                return false;
            }
            for table in &state.tables {
                let mut follow = |key: &[u8]| table.follow(key, |state| self.pending.push(state));
                if !extractor.is_in_content(table.slot) {
                    follow(keys.get(table.slot));
                    continue;
                }
                self.credit -= 1;
                let affordable = before - self.credit <= SEARCHES_FOR_A_RECORD;
                let Some(finder) = extractor.finders[table.slot]
                    .as_ref()
                    .filter(|_| affordable)
                else {
                    return false;
                };
                let (mut from, mut seen) = (0, 0);
                while let Some(found) = finder.find(&text[from..]) {
                    let after_name = from + found + finder.needle().len();
                    if json::peek(text, after_name, table.slot, keys).is_some() {
                        follow(keys.get(table.slot));
                        keys.set_tag(table.slot, NULL);
                        seen += 1;
                    }
                    if seen > SEARCHES_FOR_A_RECORD {
                        return false;
                    }
                    // Its closing quote may open the next.
                    from = after_name - 1;
                }
                if seen == 0 {
                    return false;
                }
                if table.takes_null {
                    follow(&[NULL]);
                }
            }
            next = self.pending.pop();
        }
        if self.credit == before {
            return true;
        }
        let plain = memchr::memchr(b'\\', text).is_none();
        self.credit += i64::from(plain) * SEARCHES_FOR_A_PARSE;
        plain
    }
}
