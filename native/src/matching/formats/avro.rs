//! Avro's binary encoding, read by a writer's schema that already has the reader's names.

use std::collections::BTreeSet;
use std::sync::{Mutex, RwLock};

use foldhash::HashMap;

use super::super::json::{self, MAX_DEPTH};
use super::super::keys::{COMPOUND, FALSE, Keys, NULL, TRUE};
use super::super::paths::Paths;
use super::{varint, zigzag};
use crate::batch::{Error, Result};

const MAX_MISSING: usize = 64;

/// Numbers are indexes of other nodes.
pub enum Node {
    Null,
    Boolean,
    Long,
    Float,
    Double,
    /// Of a fixed size, or behind their length. With a scale they are a decimal.
    Bytes(Option<usize>, Option<u32>),
    Enum(Vec<Vec<u8>>),
    Array(usize),
    Map(usize),
    Union(Vec<usize>),
    Record(Vec<(Vec<u8>, usize)>),
    /// What the reader takes for a field that the writer lacks, as JSON.
    Default(Vec<u8>),
}

/// The first node is the root.
pub struct Schema(pub Vec<Node>);

impl Schema {
    pub(super) fn extract(&self, value: &[u8], paths: &Paths, keys: &mut Keys) -> bool {
        let mut reader = Reader {
            nodes: &self.0,
            rest: value,
            // A few bytes can claim a billion nulls.
            steps: 65_536 + 16 * value.len(),
            keys,
        };
        reader.value(0, Some(paths), 0).is_some()
    }
}

#[derive(Default)]
pub struct Writers {
    /// `None` stands for an id under which the registry has no Avro schema.
    pub known: RwLock<HashMap<u32, Option<Schema>>>,
    pub missing: Mutex<BTreeSet<u32>>,
}

impl Writers {
    pub(super) fn extract(
        &self,
        id: u32,
        value: &[u8],
        paths: &Paths,
        keys: &mut Keys,
    ) -> Result<bool> {
        if let Some(known) = self.known.read().expect("no holder panics").get(&id) {
            return Ok(known
                .as_ref()
                .is_some_and(|s| s.extract(value, paths, keys)));
        }
        let mut missing = self.missing.lock().expect("no holder panics");
        if missing.len() < MAX_MISSING {
            missing.insert(id);
        }
        Err(Error::MissingSchema(id))
    }
}

struct Reader<'a> {
    nodes: &'a [Node],
    rest: &'a [u8],
    steps: usize,
    keys: &'a mut Keys,
}

impl<'a> Reader<'a> {
    fn value(&mut self, node: usize, paths: Option<&Paths>, depth: usize) -> Option<()> {
        self.steps = self.steps.checked_sub(1).filter(|_| depth <= MAX_DEPTH)?;
        let slot = paths.and_then(|paths| paths.slot);
        macro_rules! set {
            ($method:ident, $value:expr) => {{
                let value = $value;
                if let Some(slot) = slot {
                    self.keys.$method(slot, value);
                }
            }};
        }
        match self.nodes.get(node)? {
            Node::Null => set!(set_tag, NULL),
            Node::Boolean => set!(set_tag, if self.take(1)? == [0] { FALSE } else { TRUE }),
            Node::Long => set!(set_integer, i128::from(self.long()?)),
            Node::Float => set!(set_real, f64::from(f32::from_le_bytes(self.array()?))),
            Node::Double => set!(set_real, f64::from_le_bytes(self.array()?)),
            &Node::Bytes(size, None) => set!(set_bytes, Some(self.bytes(size)?)),
            &Node::Bytes(size, Some(scale)) => {
                let bytes = self.bytes(size)?;
                slot.inspect(|&slot| set_decimal(self.keys, slot, bytes, scale));
            }
            Node::Enum(symbols) => set!(set_bytes, Some(&symbols.get(self.size()?)?[..])),
            Node::Union(branches) => {
                let branch = *branches.get(self.size()?)?;
                self.value(branch, paths, depth + 1)?;
            }
            Node::Record(fields) => {
                for (name, field) in fields {
                    self.value(
                        *field,
                        paths.and_then(|paths| paths.member(name)),
                        depth + 1,
                    )?;
                }
                set!(set_tag, COMPOUND);
            }
            &Node::Array(item) => {
                self.blocks(|reader, index| {
                    reader.value(item, paths.and_then(|p| p.element(index)), depth + 1)
                })?;
                set!(set_tag, COMPOUND);
            }
            &Node::Map(item) => {
                self.blocks(|reader, _| {
                    let name = reader.bytes(None)?;
                    let child = paths.and_then(|paths| paths.member(name));
                    child.inspect(|child| reader.keys.clear(child));
                    reader.value(item, child, depth + 1)
                })?;
                set!(set_tag, COMPOUND);
            }
            Node::Default(text) => {
                paths.map(|paths| json::extract(text, paths, self.keys));
            }
        }
        Some(())
    }

    fn blocks(&mut self, mut item: impl FnMut(&mut Self, usize) -> Option<()>) -> Option<()> {
        let mut index = 0;
        loop {
            let count = match self.long()? {
                0 => return Some(()),
                negative @ ..0 => self.long().map(|_size| negative.unsigned_abs())?,
                count => count.unsigned_abs(),
            };
            for _ in 0..count {
                item(self, index)?;
                index += 1;
            }
        }
    }

    fn long(&mut self) -> Option<i64> {
        varint(&mut self.rest).map(zigzag)
    }

    fn size(&mut self) -> Option<usize> {
        self.long()?.try_into().ok()
    }

    fn take(&mut self, size: usize) -> Option<&'a [u8]> {
        self.rest.split_off(..size)
    }

    fn array<const N: usize>(&mut self) -> Option<[u8; N]> {
        self.take(N)?.try_into().ok()
    }

    fn bytes(&mut self, size: Option<usize>) -> Option<&'a [u8]> {
        let size = size.or_else(|| self.size())?;
        self.take(size)
    }
}

/// As the same digits would be read in JSON. Beyond 128 bits it is not comparable.
fn set_decimal(keys: &mut Keys, slot: usize, bytes: &[u8], scale: u32) {
    let sign = -i128::from(bytes.first().is_some_and(|&byte| byte >= 0x80));
    let digits = bytes.iter().try_fold(sign, |high, &byte| {
        high.checked_mul(256).map(|high| high | i128::from(byte))
    });
    match digits {
        Some(digits) if scale == 0 => keys.set_wide(slot, digits),
        Some(digits) => keys.set_real(slot, format!("{digits}e-{scale}").parse().unwrap_or(0.0)),
        None => keys.set_tag(slot, COMPOUND),
    }
}
