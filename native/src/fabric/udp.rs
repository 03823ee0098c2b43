//! Moves many datagrams in each system call, with UDP segmentation and receive offload.

use std::io::{IoSlice, IoSliceMut};
use std::net::SocketAddrV4;
use std::os::fd::RawFd;

use nix::errno::Errno;
use nix::sys::socket::{self, ControlMessage, ControlMessageOwned, MsgFlags, SockaddrIn};

const MAX_SEGMENTS: usize = 64;
const MAX_PAYLOAD_BYTES: usize = 65_507;
/// The segments of one call must be of one size. Datagrams are padded by at most this much.
const MAX_PADDING_BYTES: usize = 96;
static PADDING: [u8; MAX_PADDING_BYTES] = [0; MAX_PADDING_BYTES];

/// Datagrams waiting for one destination.
#[derive(Default)]
pub struct Outbox {
    bytes: Vec<u8>,
    /// Where each datagram starts and ends. Those before `next` are gone.
    spans: Vec<(usize, usize)>,
    next: usize,
    unsegmented: bool,
    unpadded: bool,
}

impl Outbox {
    /// For datagrams that do not state their own length.
    pub fn unpadded() -> Self {
        Self {
            unpadded: true,
            ..Self::default()
        }
    }

    pub fn push(&mut self, datagram: &[u8]) {
        self.push_resized(datagram, datagram.len());
    }

    pub fn push_resized(&mut self, datagram: &[u8], size: usize) {
        let start = self.bytes.len();
        self.bytes
            .extend_from_slice(datagram.get(..size).unwrap_or(datagram));
        self.bytes.resize(start + size, 0);
        self.spans.push((start, start + size));
    }

    pub fn last(&mut self) -> &mut [u8] {
        let start = self.spans.last().map_or(0, |span| span.0);
        &mut self.bytes[start..]
    }

    /// Takes so many bytes off the start of each.
    pub fn strip(&mut self, size: usize) {
        (self.spans.iter_mut()).for_each(|span| span.0 = span.1.min(span.0 + size));
    }

    pub fn iter(&self) -> impl Iterator<Item = &[u8]> {
        (self.spans[self.next..].iter()).map(|&(start, end)| &self.bytes[start..end])
    }

    pub fn bytes(&self) -> usize {
        self.bytes.len()
    }

    pub fn len(&self) -> usize {
        self.spans.len() - self.next
    }

    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    pub fn clear(&mut self) {
        self.forget(self.len());
    }

    /// Removes up to `most` datagrams, for a caller that carries them itself.
    pub fn take(&mut self, most: usize) -> Vec<Vec<u8>> {
        let taken: Vec<_> = self.iter().take(most).map(<[u8]>::to_vec).collect();
        self.forget(taken.len());
        taken
    }

    /// Sends up to `most` datagrams, and returns their count and bytes. What the kernel refuses
    /// is dropped: the fabric repairs that like any other loss.
    pub fn send(&mut self, socket: RawFd, to: SocketAddrV4, most: usize) -> (usize, usize) {
        let count = most.min(self.len());
        let (mut done, mut bytes) = (0, 0);
        while done < count {
            let spans = &self.spans[self.next + done..self.next + count];
            let usable = &spans[..if self.unsegmented { 1 } else { spans.len() }];
            let (run, size) = like_sized(usable, if self.unpadded { 0 } else { MAX_PADDING_BYTES });
            let mut parts = Vec::with_capacity(2 * run);
            for &(start, end) in &spans[..run] {
                parts.push(IoSlice::new(&self.bytes[start..end]));
                parts.push(IoSlice::new(&PADDING[..size - (end - start)]));
            }
            let size = size as u16;
            let segments = [ControlMessage::UdpGsoSegments(&size)];
            let control = if run > 1 { &segments[..] } else { &[] };
            let address = SockaddrIn::from(to);
            match socket::sendmsg(
                socket,
                &parts,
                control,
                MsgFlags::MSG_DONTWAIT,
                Some(&address),
            ) {
                Ok(sent) => bytes += sent,
                // The route's device cannot segment.
                Err(Errno::EIO | Errno::EINVAL | Errno::EMSGSIZE) if run > 1 => {
                    self.unsegmented = true;
                    continue;
                }
                Err(_) => {}
            }
            done += run;
        }
        self.forget(count);
        (count, bytes)
    }

    fn forget(&mut self, count: usize) {
        self.next += count;
        if 2 * self.next >= self.spans.len() {
            let gone = self
                .spans
                .get(self.next)
                .map_or(self.bytes.len(), |span| span.0);
            self.bytes.drain(..gone);
            self.spans.drain(..self.next);
            self.spans
                .iter_mut()
                .for_each(|span| *span = (span.0 - gone, span.1 - gone));
            self.next = 0;
        }
    }
}

/// How many of the first datagrams can share a call, and the size to pad them to.
fn like_sized(spans: &[(usize, usize)], padding: usize) -> (usize, usize) {
    let (mut run, mut least, mut size) = (0, usize::MAX, 0);
    for &(start, end) in spans.iter().take(MAX_SEGMENTS) {
        let (low, high) = (least.min(end - start), size.max(end - start));
        if run > 0 && (high - low > padding || high * (run + 1) > MAX_PAYLOAD_BYTES) {
            break;
        }
        (run, least, size) = (run + 1, low, high);
    }
    (run, size)
}

pub struct Inbox {
    buffer: Vec<u8>,
    control: Vec<u8>,
}

impl Default for Inbox {
    fn default() -> Self {
        Self {
            buffer: vec![0; 1 << 16],
            control: nix::cmsg_space!(i32),
        }
    }
}

impl Inbox {
    /// Hands over what has arrived, without waiting, until about `most` datagrams are seen.
    pub fn drain(&mut self, socket: RawFd, most: usize, mut each: impl FnMut(SocketAddrV4, &[u8])) {
        let mut seen = 0;
        while seen < most {
            let Some((from, length, segment)) = self.read(socket) else {
                return;
            };
            for packet in self.buffer[..length].chunks(segment.max(1)) {
                each(from, packet);
            }
            seen += length.div_ceil(segment.max(1)).max(1);
        }
    }

    fn read(&mut self, socket: RawFd) -> Option<(SocketAddrV4, usize, usize)> {
        let mut parts = [IoSliceMut::new(&mut self.buffer)];
        let flags = MsgFlags::MSG_DONTWAIT;
        let message =
            socket::recvmsg::<SockaddrIn>(socket, &mut parts, Some(&mut self.control), flags)
                .ok()?;
        let segment = message.cmsgs().ok()?.find_map(|control| match control {
            ControlMessageOwned::UdpGroSegments(size) => usize::try_from(size).ok(),
            _ => None,
        });
        Some((
            message.address?.into(),
            message.bytes,
            segment.unwrap_or(message.bytes),
        ))
    }
}
