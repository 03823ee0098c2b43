use std::net::SocketAddrV4;
use std::os::fd::{BorrowedFd, RawFd};
use std::sync::{Arc, LazyLock, Mutex, MutexGuard};
use std::time::{Duration, Instant};

use nix::poll::{PollFd, PollFlags, poll};
use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;

use crate::switch::links::{Envelope, Link, Outputs, PORTS, Reader};
use crate::switch::machine::{Code, Frame, Op};
use crate::switch::pipeline::{self, Counts};
use crate::switch::table::Table;

static START: LazyLock<Instant> = LazyLock::new(Instant::now);

type Shared = Arc<Fair<pipeline::Pipeline>>;
type Copies = Vec<(usize, Vec<u8>)>;

/// Whoever waits holds the outer lock, so that a busy forwarding thread cannot keep it out.
struct Fair<T>(Mutex<()>, Mutex<T>);

impl<T> Fair<T> {
    fn new(value: T) -> Self {
        Self(Mutex::new(()), Mutex::new(value))
    }
}

fn lock<T>(fair: &Fair<T>) -> MutexGuard<'_, T> {
    let _waiting = fair.0.lock();
    fair.1.lock().unwrap_or_else(|held| held.into_inner())
}

fn now_ns() -> u64 {
    START.elapsed().as_nanos() as u64 + 1
}

fn words(bytes: &[u8]) -> Vec<u64> {
    let whole = bytes.as_chunks().0.iter();
    whole.map(|word| u64::from_ne_bytes(*word)).collect()
}

fn routine(ops: Vec<(String, [u16; 4], u32)>) -> PyResult<Vec<Op>> {
    let convert = |(name, slots, number): (String, _, _)| match Code::named(&name) {
        Some(code) => Ok(Op(code, slots, number)),
        None => Err(PyValueError::new_err(name)),
    };
    ops.into_iter().map(convert).collect()
}

#[pyclass(frozen)]
struct Pipeline(Shared);

#[pymethods]
impl Pipeline {
    #[new]
    fn new(
        routines: [Vec<(String, [u16; 4], u32)>; 4],
        constants: Vec<(u16, u64)>,
        tables: Vec<(usize, usize, usize)>,
        registers: Vec<usize>,
    ) -> PyResult<Self> {
        let frame = || -> Box<Frame> {
            let mut words = vec![0; 1 << 16];
            (constants.iter()).for_each(|&(slot, value)| words[usize::from(slot)] = value);
            words.try_into().expect("it has a frame's size")
        };
        let [ingress, egress, save, restore] = routines.map(routine);
        Ok(Self(Arc::new(Fair::new(pipeline::Pipeline {
            routines: [ingress?, egress?, save?, restore?],
            tables: tables.into_iter().map(Table::new).collect(),
            registers: registers.into_iter().map(|size| vec![0; size]).collect(),
            frames: vec![frame(), frame()],
            counts: vec![Counts::default(); PORTS],
        }))))
    }

    fn put(&self, table: usize, key: &[u8], rows: Option<&[u8]>) {
        let (key, rows) = (words(key), rows.map(words));
        lock(&self.0).tables[table].put(&key, rows.as_deref());
    }

    fn port_counts(&self, port: usize) -> Counts {
        lock(&self.0).counts[port]
    }

    fn table_counts(&self) -> Vec<(u64, u64)> {
        let counts = |table: &Table| (table.hits.get(), table.misses.get());
        lock(&self.0).tables.iter().map(counts).collect()
    }
}

#[derive(Default)]
struct Ports {
    links: Vec<Option<Link>>,
    outputs: Outputs,
    active: Option<Shared>,
}

impl Ports {
    /// Returns what is for ports without a link.
    fn flush(&mut self, pipeline: &mut pipeline::Pipeline, copies: &mut Copies) {
        for port in self.outputs.used.drain(..) {
            let outbox = &mut self.outputs.boxes[port];
            let count = outbox.len();
            let sent = match &self.links[port] {
                Some(link) => link.send(outbox),
                None => {
                    let bytes = outbox.bytes();
                    copies.extend(outbox.take(count).into_iter().map(|copy| (port, copy)));
                    (count, bytes)
                }
            };
            pipeline.count_sent(port, sent, count - sent.0);
        }
    }
}

#[pyclass(frozen)]
struct Switch {
    ports: Fair<Ports>,
    reader: Fair<Reader>,
    interfaces: Vec<(usize, RawFd)>,
    udp: Option<RawFd>,
    peers: foldhash::HashMap<SocketAddrV4, (usize, Envelope)>,
}

#[pymethods]
impl Switch {
    #[new]
    #[pyo3(signature = (interfaces=vec![], udp=None, peers=vec![], batch=64))]
    fn new(
        interfaces: Vec<(usize, RawFd)>,
        udp: Option<RawFd>,
        peers: Vec<(usize, super::fabric::Address, Envelope)>,
        batch: usize,
    ) -> PyResult<Self> {
        let (mut links, mut known) = (vec![None; PORTS], foldhash::HashMap::default());
        for &(port, socket) in &interfaces {
            links[port] = Some(Link::Interface(socket));
        }
        for (port, address, envelope) in peers {
            let address = super::fabric::address(&address)?;
            links[port] = udp.map(|socket| Link::Peer(socket, address, envelope));
            known.insert(address, (port, envelope));
        }
        let ports = Ports {
            links,
            ..Ports::default()
        };
        Ok(Self {
            ports: Fair::new(ports),
            reader: Fair::new(Reader::new(batch)),
            interfaces,
            udp,
            peers: known,
        })
    }

    fn activate(&self, pipeline: &Pipeline) {
        lock(&self.ports).active = Some(pipeline.0.clone());
    }

    fn process(&self, port: usize, frames: Vec<pyo3::pybacked::PyBackedBytes>) -> Copies {
        self.turn(|pipeline, outputs| {
            let now = now_ns();
            (frames.iter()).for_each(|frame| pipeline.process(port, frame, now, outputs));
        })
    }

    fn forward(&self, py: Python, wait_ms: u16) -> Copies {
        let sockets = self.interfaces.iter().map(|each| each.1).chain(self.udp);
        // SAFETY: the caller keeps the sockets open for the length of the call.
        let watch = |fd| PollFd::new(unsafe { BorrowedFd::borrow_raw(fd) }, PollFlags::POLLIN);
        let mut waiting: Vec<_> = sockets.map(watch).collect();
        let until = Instant::now() + Duration::from_millis(wait_ms.into());
        py.detach(|| {
            let mut copies = Vec::new();
            while copies.is_empty() && Instant::now() < until {
                if poll(&mut waiting, wait_ms).is_ok_and(|ready| ready > 0) {
                    copies = self.turn(|pipeline, outputs| self.read(&waiting, pipeline, outputs));
                }
            }
            copies
        })
    }
}

impl Switch {
    fn turn(&self, work: impl FnOnce(&mut pipeline::Pipeline, &mut Outputs)) -> Copies {
        let (mut ports, mut copies) = (lock(&self.ports), Vec::new());
        if let Some(active) = ports.active.clone() {
            let pipeline = &mut lock(&active);
            work(pipeline, &mut ports.outputs);
            ports.flush(pipeline, &mut copies);
        }
        copies
    }

    fn read(&self, polled: &[PollFd], pipeline: &mut pipeline::Pipeline, outputs: &mut Outputs) {
        let (mut reader, now) = (lock(&self.reader), now_ns());
        let ready = self.interfaces.iter().zip(polled);
        for (&(port, socket), _) in ready.filter(|(_, poll)| poll.any() != Some(false)) {
            reader.frames(socket, |frame| match frame {
                Some(frame) => pipeline.process(port, frame, now, outputs),
                None => pipeline.count_sent(port, (0, 0), 1),
            });
        }
        if let Some(socket) = self.udp {
            let peer = |from| self.peers.get(&from).map(|(port, head)| (*port, head));
            let each = |port, frame: &[u8]| pipeline.process(port, frame, now, outputs);
            reader.datagrams(socket, peer, each);
        }
    }
}

pub fn register(module: &Bound<'_, PyModule>) -> PyResult<()> {
    module.add_class::<Pipeline>()?;
    module.add_class::<Switch>()
}
