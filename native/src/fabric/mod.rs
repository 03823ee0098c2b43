//! The fabric's three per-packet loops: publishing, switching and receiving.

pub mod datagram;
pub mod publisher;
pub mod receiver;
pub mod slot;
pub mod udp;
