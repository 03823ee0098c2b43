//! Wiresift's hot loops. The core is plain Rust; `python` binds it in a few coarse calls.

pub mod batch;
pub mod codec;
pub mod fabric;
pub mod fetch;
pub mod log;
pub mod matching;
#[cfg(feature = "python")]
mod python;
pub mod switch;
pub mod writer;
