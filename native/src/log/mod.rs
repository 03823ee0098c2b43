//! What the log does for each record: validation, seeking and compaction. No I/O happens here.

pub mod compact;
pub mod seek;
pub mod validate;

/// Stored batches were bounded when produced, by a setting that may have been higher then.
pub(crate) const STORED_LIMIT: usize = i32::MAX as usize;
