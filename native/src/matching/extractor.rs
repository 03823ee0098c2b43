//! Finds the fields in use in a record, and no others.

use std::sync::Arc;

use memchr::memmem::Finder;

use super::formats::Format;
use super::keys::Keys;
use super::paths::{Paths, Step};
use super::{address, json, screen};
use crate::batch::{Record, Result};

#[derive(Clone, Debug, PartialEq)]
pub enum Field {
    /// A path of one step or more into the value, as one of the formats reads it, or as JSON.
    Content(Vec<Step>, Option<usize>),
    Key,
    Value,
    Header(Vec<u8>),
    Timestamp,
    Partition,
    /// Another field, read as an IP address.
    Address(Box<Field>),
}

#[derive(Default)]
pub struct Extractor {
    in_content: Vec<bool>,
    json: Paths,
    formats: Vec<(Arc<Format>, Paths)>,
    /// For each slot whose path ends in a member, what finds its name.
    pub(super) finders: Vec<Option<Finder<'static>>>,
    /// Each header is a member.
    headers: Paths,
    others: Vec<(usize, Field)>,
    /// The slots that were asked for. Those after them hold the text of addresses.
    slots: usize,
    /// Each address's slot and its text's: for the envelope, then for the content.
    addresses: [Vec<(usize, usize)>; 2],
}

impl Extractor {
    /// Takes each slot's field, no field twice. A slot without one is always null.
    pub fn new(mut fields: Vec<Option<Field>>, formats: Vec<Arc<Format>>) -> Self {
        let formats = formats.into_iter().map(|each| (each, Paths::default()));
        let mut new = Self {
            formats: formats.collect(),
            slots: fields.len(),
            ..Self::default()
        };
        for slot in 0..new.slots {
            if let Some(Field::Address(text)) = &fields[slot] {
                let in_content = matches!(**text, Field::Content(..));
                let text = Some((**text).clone());
                let from = fields.iter().position(|field| *field == text);
                new.addresses[usize::from(in_content)].push((slot, from.unwrap_or(fields.len())));
                fields.extend(from.is_none().then_some(text));
            }
        }
        for (slot, field) in fields.into_iter().enumerate() {
            new.in_content
                .push(matches!(field, Some(Field::Content(..))));
            new.finders.push(match &field {
                Some(Field::Content(path, None)) => match path.last() {
                    Some(Step::Member(name)) => Some(screen::finder(name)),
                    _ => None,
                },
                _ => None,
            });
            match field {
                Some(Field::Content(path, None)) => new.json.insert(&path, slot),
                Some(Field::Content(path, Some(n))) => new.formats[n].1.insert(&path, slot),
                Some(Field::Header(name)) => new.headers.insert(&[Step::Member(name)], slot),
                Some(Field::Address(text)) => {
                    new.in_content[slot] = matches!(*text, Field::Content(..));
                }
                Some(field) => new.others.push((slot, field)),
                None => {}
            }
        }
        new
    }

    pub fn slots(&self) -> usize {
        self.slots
    }

    /// Fills every slot of `keys`. Fails if the headers are malformed, or a schema is missing.
    #[inline]
    pub fn extract(&self, record: &Record, partition: i32, keys: &mut Keys) -> Result<()> {
        self.extract_envelope(record, partition, keys)?;
        self.extract_content(record, keys)
    }

    #[inline]
    pub(super) fn is_in_content(&self, slot: usize) -> bool {
        self.in_content.get(slot) == Some(&true)
    }

    /// Fills the slots that need no parsing, and makes the others null.
    #[inline]
    pub(super) fn extract_envelope(
        &self,
        record: &Record,
        partition: i32,
        keys: &mut Keys,
    ) -> Result<()> {
        keys.reset(self.in_content.len());
        for &(slot, ref field) in &self.others {
            match field {
                Field::Key => keys.set_bytes(slot, record.key),
                Field::Value => keys.set_bytes(slot, record.value),
                Field::Timestamp => keys.set_integer(slot, record.timestamp.into()),
                Field::Partition => keys.set_integer(slot, partition.into()),
                Field::Content(..) | Field::Header(_) | Field::Address(_) => {}
            }
        }
        if !self.headers.below.is_empty() {
            record.each_header(|name, value| {
                if let Some(slot) = self.headers.member(name).and_then(|header| header.slot) {
                    keys.set_bytes(slot, value);
                }
            })?;
        }
        for &(slot, from) in &self.addresses[0] {
            address::derive(keys, slot, from);
        }
        Ok(())
    }

    /// The one step that depends on the value's format.
    #[inline]
    pub(super) fn extract_content(&self, record: &Record, keys: &mut Keys) -> Result<()> {
        let Some(value) = record.value else {
            return Ok(());
        };
        if !self.json.below.is_empty() && !json::extract(value, &self.json, keys) {
            keys.unreadable = true;
            keys.clear(&self.json);
        }
        for (format, paths) in &self.formats {
            if !format.extract(value, paths, keys)? {
                keys.unreadable = true;
                keys.clear(paths);
            }
        }
        for &(slot, from) in &self.addresses[1] {
            address::derive(keys, slot, from);
        }
        Ok(())
    }
}
