//! Extracts fields from records and matches them against all of a topic's filters at once.

mod address;
mod extractor;
pub mod formats;
mod json;
mod keys;
mod paths;
mod scan;
mod screen;
mod state;
pub mod windows;

pub use extractor::{Extractor, Field};
pub use json::MAX_DEPTH as MAX_JSON_DEPTH;
pub use keys::Keys;
pub use paths::Step;
pub use scan::{Limits, MatchSets, Output, Scan, match_sets, scan};
pub use state::{Edge, FilterKey, State};
