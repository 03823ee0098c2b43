use std::collections::HashMap;
use std::net::{Ipv4Addr, SocketAddrV4};
use std::os::fd::RawFd;

use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;
use pyo3::types::PyBytes;

use super::matching::PyExtractor;
use crate::fabric::datagram::{Key, NO_EPOCH, SLOTS, Source, Watermark};
use crate::fabric::udp::Inbox;
use crate::fabric::{publisher, receiver, slot};

/// Datagrams handled in one call, so that a flood cannot hold the event loop.
const DATAGRAMS_IN_A_TURN: usize = 2048;

pub(super) type Address = (String, u16);
/// Partition, position, start offset, high watermark, skipped, held.
type Mark = (i32, i64, i64, i64, bool, bool);

type Tagging = (u64, bool, Vec<Vec<publisher::Tag>>, Vec<usize>);

fn checked((generation, backup, ways, picks): Tagging) -> PyResult<publisher::Tagging> {
    if picks.iter().chain([&0]).any(|&pick| pick >= ways.len()) {
        return Err(PyValueError::new_err("a way is missing"));
    }
    Ok(publisher::Tagging {
        generation,
        backup,
        ways,
        picks,
    })
}

pub(super) fn address((ip, port): &Address) -> PyResult<SocketAddrV4> {
    Ok(SocketAddrV4::new(ip.parse::<Ipv4Addr>()?, *port))
}

#[pyfunction(name = "slot")]
fn slot_of(key: &[u8], hashed: bool) -> u64 {
    slot::slot(key, hashed)
}

#[pyclass]
struct Publisher(publisher::Publisher);

#[pymethods]
impl Publisher {
    #[new]
    fn new(stream: u16, epoch: u32, sequence: u32, size: usize, key: Option<Key>) -> Self {
        Self(publisher::Publisher::new(
            stream, epoch, sequence, size, key,
        ))
    }

    #[getter]
    fn unreadable(&self) -> usize {
        self.0.unreadable
    }

    fn __len__(&self) -> usize {
        self.0.outbox.len()
    }

    #[pyo3(signature = (channel, partition, data, limit, leader_epoch=NO_EPOCH, tagging=None))]
    fn publish(
        &mut self,
        channel: (u32, u64, PyRef<PyExtractor>, u8),
        partition: i32,
        data: &[u8],
        limit: usize,
        leader_epoch: i32,
        tagging: Option<Tagging>,
    ) -> PyResult<()> {
        let (py, tagging) = (channel.2.py(), tagging.map(checked).transpose()?);
        let (id, topic, extractor, hashed) = (channel.0, channel.1, &*channel.2.0, channel.3);
        let channel = publisher::Channel {
            id,
            source: Source {
                topic,
                leader_epoch,
            },
            extractor,
            hashed,
        };
        Ok(py.detach(|| {
            self.0
                .publish(&channel, partition, data, limit, tagging.as_ref())
        })?)
    }

    #[pyo3(signature = (channel, topic, marks, leader_epoch=NO_EPOCH, tagging=None))]
    fn mark(
        &mut self,
        channel: u32,
        topic: u64,
        marks: Vec<Mark>,
        leader_epoch: i32,
        tagging: Option<Tagging>,
    ) -> PyResult<()> {
        let convert =
            |(partition, position, start_offset, high_watermark, skipped, held)| Watermark {
                partition,
                position,
                start_offset,
                high_watermark,
                skipped,
                held,
            };
        self.0.mark(
            channel,
            Source {
                topic,
                leader_epoch,
            },
            &marks.into_iter().map(convert).collect::<Vec<_>>(),
            tagging.map(checked).transpose()?.as_ref(),
        );
        Ok(())
    }

    fn send(&mut self, py: Python, socket: RawFd, to: Address, most: usize) -> PyResult<usize> {
        let to = address(&to)?;
        Ok(py.detach(|| self.0.outbox.send(socket, to, most).1))
    }

    fn take(&mut self, most: usize) -> Vec<Vec<u8>> {
        self.0.outbox.take(most)
    }
}

#[pyclass(frozen, get_all)]
struct Run {
    topic: u64,
    partition: i32,
    epoch: u32,
    leader_epoch: i32,
    start: i64,
    end: i64,
    generations: (u64, u64),
    batches: Py<PyBytes>,
    records: u64,
    watermark: Option<(i64, i64, bool)>,
}

#[pyclass]
struct Receiver(receiver::Receiver, Inbox);

#[pymethods]
impl Receiver {
    #[new]
    fn new(key: Option<Key>) -> Self {
        let mut receiver = receiver::Receiver::default();
        receiver.key = key;
        Self(receiver, Inbox::default())
    }

    fn receive(&mut self, datagram: &[u8]) {
        self.0.receive(datagram);
    }

    fn drain(&mut self, py: Python, socket: RawFd, switch: Address) -> PyResult<()> {
        let (switch, Self(receiver, inbox)) = (address(&switch)?, self);
        let each = |from, packet: &[u8]| match from == switch {
            true => receiver.receive(packet),
            false => receiver.counts.foreign += 1,
        };
        py.detach(|| inbox.drain(socket, DATAGRAMS_IN_A_TURN, each));
        Ok(())
    }

    fn runs(&mut self, py: Python) -> Vec<Run> {
        let convert = |mut run: receiver::Run| Run {
            topic: run.topic,
            partition: run.partition,
            epoch: run.epoch,
            leader_epoch: run.leader_epoch,
            start: run.start,
            end: run.end,
            generations: run.generations,
            batches: PyBytes::new(py, &run.batches.take()).unbind(),
            records: run.records,
            watermark: run
                .watermark
                .map(|mark| (mark.start_offset, mark.high_watermark, mark.held)),
        };
        self.0.take_runs().into_iter().map(convert).collect()
    }

    fn forget(&mut self) {
        self.0.forget();
    }

    fn counts(&self) -> HashMap<&'static str, u64> {
        let counts = self.0.counts;
        HashMap::from([
            ("datagrams", counts.datagrams),
            ("bytes", counts.bytes),
            ("gaps", counts.gaps),
            ("late", counts.late),
            ("corrupt", counts.corrupt),
            ("unauthenticated", counts.unauthenticated),
            ("foreign", counts.foreign),
        ])
    }
}

pub fn register(module: &Bound<'_, PyModule>) -> PyResult<()> {
    module.add("SLOTS", SLOTS)?;
    module.add("NO_EPOCH", NO_EPOCH)?;
    module.add_function(wrap_pyfunction!(slot_of, module)?)?;
    module.add_class::<Publisher>()?;
    module.add_class::<Run>()?;
    module.add_class::<Receiver>()
}
