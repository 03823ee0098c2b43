//! What the ports are plugged into, and the packets that wait to leave by them.

use std::net::SocketAddrV4;
use std::os::fd::RawFd;

use nix::libc;

use crate::fabric::udp::{Inbox, Outbox};

pub const PORTS: usize = 512;
pub const MAX_FRAME_BYTES: usize = 9216;
const RECIRCULATE: usize = PORTS;
const MAX_WAITING_BYTES: usize = 4 << 20;
const VLAN_BYTES: usize = 4;

/// Ethernet, IPv4 and UDP.
pub type Envelope = [u8; 42];

pub struct Outputs {
    pub boxes: Vec<Outbox>,
    /// The ports whose boxes are not empty.
    pub used: Vec<usize>,
    open: usize,
}

impl Default for Outputs {
    fn default() -> Self {
        Self {
            boxes: (0..=PORTS).map(|_| Outbox::unpadded()).collect(),
            used: Vec::new(),
            open: 0,
        }
    }
}

impl Outputs {
    pub fn open(&mut self, port: usize, packet: &[u8], size: usize) -> bool {
        let outbox = &mut self.boxes[port];
        if size > u16::MAX.into() || outbox.bytes() > MAX_WAITING_BYTES {
            return false;
        }
        if outbox.is_empty() && port != RECIRCULATE {
            self.used.push(port);
        }
        outbox.push_resized(packet, size);
        self.open = port;
        true
    }

    /// What would go past the end of the open packet is left out.
    #[inline]
    pub fn write(&mut self, at: usize, bytes: &[u8]) {
        let room = self.boxes[self.open]
            .last()
            .get_mut(at..)
            .unwrap_or_default();
        match (room.first_chunk_mut::<8>(), bytes.try_into()) {
            (Some(word), Ok(bytes)) => *word = bytes,
            _ => {
                let size = room.len().min(bytes.len());
                room[..size].copy_from_slice(&bytes[..size]);
            }
        }
    }

    #[inline]
    pub fn take_recirculated(&mut self) -> Option<Vec<u8>> {
        let outbox = &mut self.boxes[RECIRCULATE];
        (!outbox.is_empty()).then(|| outbox.take(1).remove(0))
    }
}

#[derive(Clone, Copy)]
pub enum Link {
    /// A packet socket that is bound to an interface.
    Interface(RawFd),
    /// A peer of the switch's UDP socket, and the headers that its datagrams would have on a wire.
    Peer(RawFd, SocketAddrV4, Envelope),
}

impl Link {
    /// Empties the outbox. Returns the packets and bytes that left.
    pub fn send(&self, outbox: &mut Outbox) -> (usize, usize) {
        match *self {
            Self::Interface(socket) => send_frames(socket, outbox),
            Self::Peer(socket, to, envelope) => {
                outbox.strip(envelope.len());
                let (count, bytes) = outbox.send(socket, to, usize::MAX);
                (count, bytes + count * envelope.len())
            }
        }
    }
}

fn message(part: &mut libc::iovec) -> libc::mmsghdr {
    // SAFETY: zeros are a valid header, without an address or control data.
    let mut message: libc::mmsghdr = unsafe { std::mem::zeroed() };
    (message.msg_hdr.msg_iov, message.msg_hdr.msg_iovlen) = (part, 1);
    message
}

fn part(start: *const u8, iov_len: usize) -> libc::iovec {
    let iov_base = start.cast_mut().cast();
    libc::iovec { iov_base, iov_len }
}

fn send_frames(socket: RawFd, outbox: &mut Outbox) -> (usize, usize) {
    let mut parts: Vec<_> = outbox
        .iter()
        .map(|it| part(it.as_ptr(), it.len()))
        .collect();
    let mut messages: Vec<_> = parts.iter_mut().map(message).collect();
    let mut rest = &mut messages[..];
    while !rest.is_empty() {
        let (first, count) = (rest.as_mut_ptr(), rest.len() as u32);
        // SAFETY: the headers point into `parts`, and those into the outbox. Both outlive the call.
        let sent = unsafe { libc::sendmmsg(socket, first, count, libc::MSG_DONTWAIT as _) };
        rest = &mut rest[sent.max(1) as usize..];
    }
    outbox.clear();
    let sizes = messages.iter().map(|each| each.msg_len as usize);
    (sizes.clone().filter(|&size| size > 0).count(), sizes.sum())
}

pub struct Reader {
    /// Frames in one system call.
    batch: usize,
    frames: Vec<u8>,
    datagrams: Inbox,
}

impl Reader {
    pub fn new(batch: usize) -> Self {
        Self {
            batch,
            frames: vec![0; (batch * (VLAN_BYTES + MAX_FRAME_BYTES)).max(1 << 17)],
            datagrams: Inbox::default(),
        }
    }

    /// Gives `None` for a frame that is too long.
    pub fn frames(&mut self, socket: RawFd, mut each: impl FnMut(Option<&[u8]>)) {
        let rooms = self.frames.chunks_exact_mut(VLAN_BYTES + MAX_FRAME_BYTES);
        let mut rooms: Vec<_> = rooms.take(self.batch).collect();
        let start = |room: &mut &mut [u8]| part(room[VLAN_BYTES..].as_mut_ptr(), MAX_FRAME_BYTES);
        let mut parts: Vec<_> = rooms.iter_mut().map(start).collect();
        let mut messages: Vec<_> = parts.iter_mut().map(message).collect();
        // SAFETY: zeros are valid for both. The kernel lays out a control message like this pair.
        let mut told: Vec<Auxiliary> = vec![unsafe { std::mem::zeroed() }; self.batch];
        for (message, told) in messages.iter_mut().zip(&mut told) {
            message.msg_hdr.msg_control = std::ptr::from_mut(told).cast();
            message.msg_hdr.msg_controllen = size_of::<Auxiliary>() as _;
        }
        let (first, flags) = (messages.as_mut_ptr(), libc::MSG_DONTWAIT as _);
        // SAFETY: the headers point into `parts`, `rooms` and `told`, which outlive the call.
        let count = unsafe {
            libc::recvmmsg(
                socket,
                first,
                self.batch as u32,
                flags,
                std::ptr::null_mut(),
            )
        };
        for (room, Auxiliary(_, told)) in rooms.iter_mut().zip(&told).take(count.max(0) as usize) {
            let mut start = VLAN_BYTES;
            if told.tp_status & libc::TP_STATUS_VLAN_VALID != 0 {
                room.copy_within(VLAN_BYTES..VLAN_BYTES + 12, 0);
                room[12..14].copy_from_slice(&told.tp_vlan_tpid.to_be_bytes());
                room[14..16].copy_from_slice(&told.tp_vlan_tci.to_be_bytes());
                start = 0;
            }
            each(room.get(start..VLAN_BYTES + told.tp_len as usize));
        }
    }

    /// `peer` finds the port and the envelope of a sender.
    pub fn datagrams<'a>(
        &mut self,
        socket: RawFd,
        peer: impl Fn(SocketAddrV4) -> Option<(usize, &'a Envelope)>,
        mut each: impl FnMut(usize, &[u8]),
    ) {
        self.datagrams.drain(socket, self.batch, |from, payload| {
            if let Some((port, envelope)) = peer(from) {
                let frame = &mut self.frames[..envelope.len() + payload.len()];
                frame[..envelope.len()].copy_from_slice(envelope);
                frame[envelope.len()..].copy_from_slice(payload);
                frame[16..18].copy_from_slice(&(28 + payload.len() as u16).to_be_bytes());
                frame[38..40].copy_from_slice(&(8 + payload.len() as u16).to_be_bytes());
                each(port, frame);
            }
        });
    }
}

#[derive(Clone, Copy)]
#[repr(C)]
struct Auxiliary(libc::cmsghdr, libc::tpacket_auxdata);
