//! The user-space data plane. It runs what `offload/pipeline/description.py` describes.

pub mod links;
pub mod machine;
pub mod pipeline;
pub mod table;
