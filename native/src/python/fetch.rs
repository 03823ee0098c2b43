use pyo3::buffer::PyBuffer;
use pyo3::exceptions::PyValueError;
use pyo3::intern;
use pyo3::prelude::*;
use pyo3::types::{PyBytes, PyList, PyString, PyTuple};

use super::log::contents;
use crate::batch;
use crate::fetch::{self, Reply, Topic};

/// Below this size one buffer is cheaper to write than several.
const JOIN_BYTES: usize = 32 * 1024;

type Object<'py> = Bound<'py, PyAny>;

#[pyfunction]
fn read_request<'py>(
    version: i16,
    frame: PyBuffer<u8>,
    at: usize,
    limit: usize,
    kinds: (Object<'py>, Object<'py>),
) -> PyResult<Object<'py>> {
    let (py, body) = (kinds.0.py(), contents(&frame)?.get(at..).unwrap_or(&[]));
    let request = fetch::read(version, body, limit).map_err(PyValueError::new_err)?;
    let new = py.get_type::<PyTuple>().getattr(intern!(py, "__new__"))?;
    let key = |topic| match topic {
        Topic::Name(name) => PyString::new(py, name).into_any(),
        Topic::Id(id) => PyBytes::new(py, id).into_any(),
    };
    let (wanted, forgotten) = (PyList::empty(py), PyList::empty(py));
    for (topic, partitions) in request.wanted {
        let topic = key(topic);
        for (partition, epoch, offset, size) in partitions {
            wanted.append(new.call1((&kinds.1, (&topic, partition, epoch, offset, size)))?)?;
        }
    }
    for (topic, partitions) in request.forgotten {
        let topic = key(topic);
        for partition in partitions {
            forgotten.append((&topic, partition))?;
        }
    }
    let (wait, least, most, committed, id, epoch) = request.terms;
    let query = (wait, least, most, committed, id, epoch, wanted, forgotten);
    new.call1((&kinds.0, query))
}

type Aborted = Option<Vec<(i64, i64)>>;
type Fetched<'py> = (
    Object<'py>,
    i32,
    i16,
    i64,
    i64,
    i64,
    Aborted,
    Vec<Object<'py>>,
);

#[pyfunction]
fn write_reply<'py>(
    py: Python<'py>,
    header: (i16, i32),
    session: (i16, i32),
    mut results: Vec<Fetched<'py>>,
) -> PyResult<Object<'py>> {
    let same = |a: &Fetched, b: &Fetched| a.0.eq(&b.0).unwrap_or(false);
    let mut reply = Reply::new(header.0, header.1, session, results.chunk_by(same).count());
    // Large batches are not copied: each is listed with its place among the reply's own bytes.
    let (mut large, mut large_bytes) = (Vec::new(), 0);
    for partitions in results.chunk_by_mut(same) {
        let topic = match partitions[0].0.cast::<PyBytes>() {
            Ok(id) => Topic::Id(id.as_bytes()),
            Err(_) => Topic::Name(partitions[0].0.cast::<PyString>()?.to_str()?),
        };
        reply.topic(topic, partitions.len());
        for (_, partition, error, end, stable, start, aborted, batches) in partitions {
            let size = batches
                .iter()
                .map(|part| part.len())
                .sum::<PyResult<usize>>()?;
            let outcome = (*partition, *error, *end, *stable, *start, aborted.take());
            reply.partition(&outcome, size);
            for part in batches.drain(..) {
                if part.len()? >= JOIN_BYTES {
                    large_bytes += part.len()?;
                    large.push((reply.bytes.len(), part));
                } else if let Ok(bytes) = part.cast::<PyBytes>() {
                    reply.bytes.extend(bytes.as_bytes());
                } else {
                    reply.bytes.extend(contents(&PyBuffer::get(&part)?)?);
                }
            }
            reply.tags();
        }
        reply.tags();
    }
    reply.tags();
    let (mut bytes, mut from) = (reply.bytes, 0);
    let size = i32::try_from(bytes.len() + large_bytes - 4)?;
    bytes[..4].copy_from_slice(&size.to_be_bytes());
    if large.is_empty() {
        return Ok(PyBytes::new(py, &bytes).into_any());
    }
    let parts = PyList::empty(py);
    for (at, part) in large {
        parts.append(PyBytes::new(py, &bytes[from..at]))?;
        parts.append(part)?;
        from = at;
    }
    parts.append(PyBytes::new(py, &bytes[from..]))?;
    Ok(parts.into_any())
}

#[pyfunction]
fn tally(parts: Vec<Object>, offset: i64) -> PyResult<(i64, i64)> {
    let (mut records, mut end) = (0, offset);
    let mut count = |data: &[u8]| {
        for batch in batch::batches(data).map_while(Result::ok) {
            if batch.end_offset() > offset && !batch.is_control() {
                records += i64::from(batch.count()).min(batch.end_offset().saturating_sub(offset));
            }
            end = end.max(batch.end_offset());
        }
    };
    for part in parts {
        match part.cast::<PyBytes>() {
            Ok(bytes) => count(bytes.as_bytes()),
            Err(_) => count(contents(&PyBuffer::get(&part)?)?),
        }
    }
    Ok((records, end))
}

pub fn register(module: &Bound<'_, PyModule>) -> PyResult<()> {
    module.add_function(wrap_pyfunction!(tally, module)?)?;
    module.add_function(wrap_pyfunction!(read_request, module)?)?;
    module.add_function(wrap_pyfunction!(write_reply, module)?)
}
