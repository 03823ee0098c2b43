use std::cell::RefCell;

use pyo3::buffer::PyBuffer;
use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;
use pyo3::types::{PyBytes, PyTuple};

use crate::batch;
use crate::log::compact::{self, Aborted};
use crate::log::{seek, validate as validation};

/// Below this, giving up the GIL costs more than the work.
pub(super) const DETACH_BYTES: usize = 16 * 1024;
/// A thread keeps this much room for unpacking between calls.
const KEPT_SCRATCH_BYTES: usize = 4 << 20;

thread_local!(static SCRATCH: RefCell<Vec<u8>> = const { RefCell::new(Vec::new()) });

pub(super) fn contents(buffer: &PyBuffer<u8>) -> PyResult<&[u8]> {
    if !buffer.is_c_contiguous() {
        return Err(PyValueError::new_err("the buffer must be contiguous"));
    }
    if buffer.len_bytes() == 0 {
        return Ok(&[]);
    }
    // SAFETY: the export pins this contiguous memory for as long as `buffer` lives, and callers
    // do not write to a buffer that they have handed in.
    Ok(unsafe { std::slice::from_raw_parts(buffer.buf_ptr().cast(), buffer.len_bytes()) })
}

#[pyfunction]
#[pyo3(signature = (data, keyed, limit, earliest=i64::MIN, latest=i64::MAX))]
fn validate(
    py: Python,
    data: PyBuffer<u8>,
    keyed: bool,
    limit: usize,
    earliest: i64,
    latest: i64,
) -> PyResult<(i64, Vec<validation::Offender>)> {
    let data = contents(&data)?;
    let work = || {
        SCRATCH.with_borrow_mut(|scratch| {
            let found = validation::validate(data, keyed, earliest..=latest, scratch, limit);
            scratch.clear();
            scratch.shrink_to(KEPT_SCRATCH_BYTES);
            found
        })
    };
    let packed = data.get(22).is_some_and(|flags| flags & 7 != 0);
    let long = packed || data.len() >= DETACH_BYTES;
    Ok(if long { py.detach(work) } else { work() }?)
}

#[pyfunction]
fn checksum(head: &[u8], rest: PyBuffer<u8>) -> PyResult<u32> {
    Ok(batch::checksum_of_parts(&[head, contents(&rest)?]))
}

#[pyfunction]
#[pyo3(signature = (data, offset, end, max_bytes, gaps_until=None))]
fn select(
    py: Python,
    data: PyBuffer<u8>,
    offset: i64,
    end: i64,
    max_bytes: usize,
    gaps_until: Option<i64>,
) -> PyResult<(usize, usize, i64)> {
    let data = contents(&data)?;
    let work = || seek::select(data, offset, end, max_bytes, gaps_until);
    let long = data.len() >= DETACH_BYTES;
    let span = if long { py.detach(work) } else { work() };
    Ok((span.start, span.stop, span.next_offset))
}

#[pyfunction]
fn resume(py: Python, data: PyBuffer<u8>, offset: i64, end: i64) -> PyResult<Option<usize>> {
    let data = contents(&data)?;
    Ok(py.detach(|| seek::resume(data, offset..end)))
}

#[pyfunction]
fn find_time(py: Python, data: &[u8], offset: i64, timestamp: i64) -> PyResult<Option<(i64, i64)>> {
    Ok(py.detach(|| seek::find_time(data, offset, timestamp))?)
}

#[pyfunction]
fn unpack<'py>(py: Python<'py>, data: &[u8], offset: i64) -> PyResult<Vec<Bound<'py, PyTuple>>> {
    let (mut found, mut scratch) = (Vec::new(), Vec::new());
    for batch in batch::batches(data) {
        let batch = batch?;
        for record in batch.records(&mut scratch, KEPT_SCRATCH_BYTES)? {
            let (record, mut headers) = (record?, Vec::new());
            if record.offset >= offset && !batch.is_control() {
                record.each_header(|name, v| headers.push((String::from_utf8_lossy(name), v)))?;
                let (at, time) = (record.offset, record.timestamp);
                found.push((at, time, record.key, record.value, headers).into_pyobject(py)?);
            }
        }
    }
    Ok(found)
}

#[pyclass]
struct KeyMap(compact::KeyMap);

#[pymethods]
impl KeyMap {
    #[new]
    fn new() -> Self {
        Self(compact::KeyMap::default())
    }

    fn add(&mut self, py: Python, data: &[u8], aborted: Vec<Aborted>) -> PyResult<usize> {
        Ok(py.detach(|| self.0.add(data, &aborted))?)
    }

    fn retain<'py>(
        &mut self,
        py: Python<'py>,
        data: &[u8],
        aborted: Vec<Aborted>,
        horizon: i64,
    ) -> PyResult<(Bound<'py, PyBytes>, bool)> {
        let (kept, expiring) = py.detach(|| self.0.retain(data, &aborted, horizon))?;
        Ok((PyBytes::new(py, &kept), expiring))
    }
}

pub fn register(module: &Bound<'_, PyModule>) -> PyResult<()> {
    module.add_function(wrap_pyfunction!(validate, module)?)?;
    module.add_function(wrap_pyfunction!(checksum, module)?)?;
    module.add_function(wrap_pyfunction!(select, module)?)?;
    module.add_function(wrap_pyfunction!(resume, module)?)?;
    module.add_function(wrap_pyfunction!(find_time, module)?)?;
    module.add_function(wrap_pyfunction!(unpack, module)?)?;
    module.add_class::<KeyMap>()
}
