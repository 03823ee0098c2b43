//! Protobuf's wire format. Fields go by number, so the reader's schema serves for every writer.

use super::super::keys::{COMPOUND, FALSE, Keys, TRUE};
use super::super::paths::Paths;
use super::{varint, zigzag};

const VARINT: u8 = 0;
const FIXED64: u8 = 1;
const SIZED: u8 = 2;
const FIXED32: u8 = 5;
const MESSAGE: u8 = 11;

pub struct Field {
    pub name: Vec<u8>,
    pub number: u64,
    /// As in `descriptor.proto`.
    pub kind: u8,
    /// The index of its message or enum.
    pub target: usize,
    pub shape: Shape,
    /// The other fields of its oneof.
    pub rivals: Vec<u64>,
}

#[derive(Clone, Copy, PartialEq)]
pub enum Shape {
    /// Zero when it is absent.
    Implicit,
    Optional,
    Repeated,
    Map,
}

/// The first message is the root.
pub struct Schema {
    pub messages: Vec<Vec<Field>>,
    pub enums: Vec<Vec<(i32, Vec<u8>)>>,
}

/// One occurrence of a field: `bits` for the numeric wire types, and else `bytes`.
#[derive(Clone, Copy, Default)]
struct Item<'a> {
    number: u64,
    wire: u8,
    bits: u64,
    bytes: &'a [u8],
}

impl Schema {
    pub(super) fn extract(
        &self,
        value: &[u8],
        framed: bool,
        paths: &Paths,
        keys: &mut Keys,
    ) -> bool {
        let rest = &mut { value };
        // The registry's framing goes on with the message's place in its file.
        let skipped =
            !framed || varint(rest).is_some_and(|n| (0..zigzag(n)).all(|_| varint(rest).is_some()));
        skipped && self.message(0, &[rest], paths, keys).is_some()
    }

    /// A message that occurs several times is the merger of its `parts`.
    fn message(&self, index: usize, parts: &[&[u8]], paths: &Paths, keys: &mut Keys) -> Option<()> {
        items(parts, |_| {})?;
        for field in self.messages.get(index)? {
            if let Some(child) = paths.member(&field.name) {
                self.field(field, parts, child, keys);
            }
        }
        paths.slot.inspect(|&slot| keys.set_tag(slot, COMPOUND));
        Some(())
    }

    fn field(&self, field: &Field, parts: &[&[u8]], paths: &Paths, keys: &mut Keys) {
        let wire = match field.kind {
            1 | 6 | 16 => FIXED64,
            2 | 7 | 15 => FIXED32,
            9 | MESSAGE | 12 => SIZED,
            _ => VARINT,
        };
        let (mut last, mut merged, mut count) = (None, Vec::new(), 0);
        items(parts, |item| match field.shape {
            _ if field.rivals.contains(&item.number) => (last, merged) = (None, Vec::new()),
            _ if item.number != field.number => {}
            Shape::Repeated => {
                let mut element = |item: Item| {
                    paths.element(count).inspect(|&child| {
                        self.single(field, item, &[item.bytes], child, keys);
                    });
                    count += 1;
                };
                let packed = &mut { item.bytes };
                if item.wire == wire {
                    element(item);
                }
                while wire != SIZED
                    && let Some(next) = payload(packed, wire)
                {
                    element(next);
                }
            }
            _ if item.wire != wire => {}
            Shape::Map => self.entry(field.target, item.bytes, paths, keys),
            _ => {
                last = Some(item);
                merged.extend((field.kind == MESSAGE).then_some(item.bytes));
            }
        });
        match (field.shape, last) {
            (Shape::Repeated | Shape::Map, _) => {
                paths.slot.inspect(|&slot| keys.set_tag(slot, COMPOUND));
            }
            (Shape::Optional, None) => {}
            _ => self.single(field, last.unwrap_or_default(), &merged, paths, keys),
        }
    }

    /// Keys that are not strings go by their decimal spelling.
    fn entry(&self, index: usize, bytes: &[u8], paths: &Paths, keys: &mut Keys) {
        let Some([key, value]) = self.messages.get(index).map(Vec::as_slice) else {
            return;
        };
        let mut found = Item::default();
        let sound = items(&[bytes], |item| {
            if item.number == key.number {
                found = item;
            }
        });
        let child = match key.kind {
            9 => paths.member(found.bytes),
            8 => paths.member((found.bits != 0).to_string().as_bytes()),
            kind => paths.member(integer(kind, found.bits).to_string().as_bytes()),
        };
        if let Some(child) = sound.and(child) {
            keys.clear(child);
            self.field(value, &[bytes], child, keys);
        }
    }

    fn single(&self, field: &Field, item: Item, parts: &[&[u8]], paths: &Paths, keys: &mut Keys) {
        if field.kind == MESSAGE {
            self.message(field.target, parts, paths, keys);
            return;
        }
        let Some(slot) = paths.slot else { return };
        let mut symbols = self.enums.get(field.target).into_iter().flatten();
        match field.kind {
            1 => keys.set_real(slot, f64::from_bits(item.bits)),
            2 => keys.set_real(slot, f32::from_bits(item.bits as u32).into()),
            8 => keys.set_tag(slot, if item.bits == 0 { FALSE } else { TRUE }),
            9 | 12 => keys.set_bytes(slot, Some(item.bytes)),
            14 => match symbols.find(|(number, _)| *number == item.bits as i32) {
                Some((_, name)) => keys.set_bytes(slot, Some(name)),
                None => keys.set_integer(slot, (item.bits as i32).into()),
            },
            kind => keys.set_integer(slot, integer(kind, item.bits)),
        }
    }
}

fn integer(kind: u8, bits: u64) -> i128 {
    match kind {
        3 | 16 => (bits as i64).into(),
        5 | 15 => (bits as i32).into(),
        7 | 13 => (bits as u32).into(),
        17 => zigzag(bits & 0xffff_ffff).into(),
        18 => zigzag(bits).into(),
        _ => bits.into(),
    }
}

/// Visits what is outside groups. `None` if the parts are malformed.
fn items<'a>(parts: &[&'a [u8]], mut visit: impl FnMut(Item<'a>)) -> Option<()> {
    for &(mut rest) in parts {
        let mut groups = 0usize;
        while !rest.is_empty() {
            let tag = varint(&mut rest).filter(|tag| (8..1 << 32).contains(tag))?;
            match tag as u8 & 7 {
                3 => groups += 1,
                4 => groups = groups.checked_sub(1)?,
                wire => {
                    let (item, number) = (payload(&mut rest, wire)?, tag >> 3);
                    if groups == 0 {
                        visit(Item { number, ..item });
                    }
                }
            }
        }
        (groups == 0).then_some(())?;
    }
    Some(())
}

fn payload<'a>(rest: &mut &'a [u8], wire: u8) -> Option<Item<'a>> {
    let mut item = Item {
        wire,
        ..Item::default()
    };
    match wire {
        VARINT => item.bits = varint(rest)?,
        FIXED64 => item.bits = u64::from_le_bytes(rest.split_off(..8)?.try_into().ok()?),
        FIXED32 => item.bits = u32::from_le_bytes(rest.split_off(..4)?.try_into().ok()?).into(),
        SIZED => {
            let size = varint(rest)? as usize;
            item.bytes = rest.split_off(..size)?;
        }
        _ => return None,
    }
    Some(item)
}
