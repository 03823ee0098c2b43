use std::collections::HashSet;
use std::sync::Arc;

use pyo3::buffer::PyBuffer;
use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;
use pyo3::types::{PyBytes, PyDict};

use super::formats::PyDecoder;
use super::log::{DETACH_BYTES, contents};
use crate::batch;
use crate::matching::windows::{self, Aggregate, Function};
use crate::matching::{self, Edge, Field, FilterKey, Keys, Limits, Step};
use crate::writer::BatchWriter;

#[derive(FromPyObject, PartialEq, Eq, Hash)]
enum PyStep {
    Index(usize),
    Member(Vec<u8>),
}

type PyField = (String, Vec<PyStep>, Option<usize>);

fn field((source, path, format): &PyField, formats: usize) -> PyResult<Field> {
    let step = |step: &PyStep| match step {
        PyStep::Index(index) => Step::Index(*index),
        PyStep::Member(name) => Step::Member(name.clone()),
    };
    let plain = source.strip_suffix(" as address");
    let found = match (plain.unwrap_or(source), &path[..]) {
        ("content", [_, ..]) if *format < Some(formats) => {
            Field::Content(path.iter().map(step).collect(), *format)
        }
        ("header", [PyStep::Member(name)]) => Field::Header(name.clone()),
        ("key", []) => Field::Key,
        ("value", []) => Field::Value,
        ("timestamp", []) => Field::Timestamp,
        ("partition", []) => Field::Partition,
        _ => return Err(PyValueError::new_err(format!("bad {source:?} field"))),
    };
    Ok(match plain {
        Some(_) => Field::Address(Box::new(found)),
        None => found,
    })
}

#[pyclass(frozen, name = "Extractor")]
pub struct PyExtractor(pub Arc<matching::Extractor>);

#[pymethods]
impl PyExtractor {
    #[new]
    fn new(fields: Vec<Option<PyField>>, decoders: Vec<PyRef<PyDecoder>>) -> PyResult<Self> {
        let mut seen = HashSet::new();
        if !fields.iter().flatten().all(|field| seen.insert(field)) {
            return Err(PyValueError::new_err("a field is in two slots"));
        }
        let fields = fields.iter().map(|slot| {
            slot.as_ref()
                .map(|each| field(each, decoders.len()))
                .transpose()
        });
        let fields = fields.collect::<PyResult<_>>()?;
        let formats = decoders.iter().map(|each| each.0.clone()).collect();
        Ok(Self(Arc::new(matching::Extractor::new(fields, formats))))
    }

    fn keys(
        &self,
        data: PyBuffer<u8>,
        partition: i32,
        max_batch_bytes: usize,
    ) -> PyResult<Vec<(i64, Vec<Vec<u8>>)>> {
        let (mut found, mut keys, mut unpacked) = (Vec::new(), Keys::default(), Vec::new());
        for batch in batch::batches(contents(&data)?) {
            for record in batch?.records(&mut unpacked, max_batch_bytes)? {
                let record = record?;
                match self.0.extract(&record, partition, &mut keys) {
                    Err(batch::Error::MissingSchema(_)) => continue,
                    outcome => outcome?,
                }
                let slots = (0..self.0.slots()).map(|slot| keys.get(slot).to_vec());
                found.push((record.offset, slots.collect()));
            }
        }
        Ok(found)
    }
}

#[pyclass(frozen)]
struct State(Arc<matching::State>);

#[pymethods]
impl State {
    #[new]
    fn new(
        py: Python,
        accepts: Vec<String>,
        edges: Vec<(usize, Vec<Vec<u8>>, Py<State>)>,
    ) -> PyResult<Self> {
        let accepts = accepts.iter().map(|key| FilterKey::from_str_radix(key, 16));
        let accepts = accepts.collect::<Result<_, _>>()?;
        let edges = edges.into_iter().map(|(slot, bounds, target)| Edge {
            slot,
            bounds,
            target: target.get().0.clone(),
        });
        let edges: Vec<_> = edges.collect();
        let long = edges.len() > 1000;
        let build = || Self(Arc::new(matching::State::new(accepts, edges)));
        Ok(if long { py.detach(build) } else { build() })
    }
}

#[pyclass(frozen, get_all)]
struct Scan {
    end_offset: i64,
    batches: Py<PyDict>,
    counts: Py<PyDict>,
    markers: Py<PyBytes>,
    records: usize,
    unreadable: usize,
}

fn check_slots(extractor: &PyExtractor, root: &State) -> PyResult<()> {
    match root.0.slots <= extractor.0.slots() {
        true => Ok(()),
        false => Err(PyValueError::new_err(
            "the tables read a slot that the extractor lacks",
        )),
    }
}

#[pyfunction]
fn match_sets(
    py: Python,
    extractor: &PyExtractor,
    root: &State,
    data: &[u8],
    partition: i32,
    max_batch_bytes: usize,
) -> PyResult<matching::MatchSets> {
    check_slots(extractor, root)?;
    let work = || matching::match_sets(&extractor.0, &root.0, data, partition, max_batch_bytes);
    Ok(py.detach(work)?)
}

#[pyfunction]
fn scan(
    py: Python,
    extractor: &PyExtractor,
    root: &State,
    data: PyBuffer<u8>,
    partition: i32,
    offsets: (i64, i64),
    limits: (usize, usize, bool),
) -> PyResult<Scan> {
    check_slots(extractor, root)?;
    let data = contents(&data)?;
    let ((start, end), (output_bytes, batch_bytes, check_crcs)) = (offsets, limits);
    let limits = Limits {
        output_bytes,
        batch_bytes,
        check_crcs,
    };
    let work = || matching::scan(&extractor.0, &root.0, data, partition, start..end, limits);
    let packed = data.get(22).is_some_and(|flags| flags & 7 != 0);
    let long = packed || data.len() >= DETACH_BYTES;
    let mut found = if long { py.detach(work) } else { work() }?;
    let (batches, counts) = (PyDict::new(py), PyDict::new(py));
    for (filter, mut output) in found.outputs {
        let bytes = PyBytes::new(py, &output.batches.take());
        for filter in found.sharers.iter().chain([&filter]) {
            let key = format!("{filter:032x}").into_pyobject(py)?;
            batches.set_item(&key, &bytes)?;
            counts.set_item(&key, output.count)?;
        }
    }
    Ok(Scan {
        end_offset: found.end_offset,
        batches: batches.unbind(),
        counts: counts.unbind(),
        markers: PyBytes::new(py, &found.markers.take()).unbind(),
        records: found.records,
        unreadable: found.unreadable,
    })
}

#[pyclass]
struct Windows(windows::Windows);

#[pymethods]
impl Windows {
    #[new]
    fn new(
        operands: &PyExtractor,
        tests: &State,
        aggregates: Vec<(String, usize, i64)>,
        position: i64,
        since: Option<i64>,
    ) -> PyResult<Self> {
        let convert = |(name, operand, length): &(String, usize, i64)| {
            let function = match &name[..] {
                "count" => Function::Count,
                "sum" => Function::Sum,
                _ => Function::Average,
            };
            let sound =
                *length > 0 && (function == Function::Count || *operand < operands.0.slots());
            sound.then_some(Aggregate {
                function,
                operand: *operand,
                length: *length,
            })
        };
        match aggregates.iter().map(convert).collect::<Option<Vec<_>>>() {
            Some(all) if tests.0.slots <= all.len() => {
                let (operands, tests) = (operands.0.clone(), tests.0.clone());
                Ok(Self(windows::Windows::new(
                    operands, tests, all, position, since,
                )))
            }
            _ => Err(PyValueError::new_err("the aggregates do not fit")),
        }
    }

    #[getter]
    fn position(&self) -> i64 {
        self.0.position
    }

    fn advance<'py>(
        &mut self,
        py: Python<'py>,
        data: &[u8],
        partition: i32,
        end: i64,
        deliver: bool,
    ) -> PyResult<(Bound<'py, PyBytes>, Option<i64>)> {
        let mut out = BatchWriter::default();
        let unknown = self
            .0
            .advance(data, partition, end, deliver.then_some(&mut out))?;
        Ok((PyBytes::new(py, &out.take()), unknown))
    }
}

pub fn register(module: &Bound<'_, PyModule>) -> PyResult<()> {
    module.add("MAX_JSON_DEPTH", matching::MAX_JSON_DEPTH)?;
    module.add_class::<PyExtractor>()?;
    module.add_class::<State>()?;
    module.add_class::<PyDecoder>()?;
    module.add_class::<Windows>()?;
    module.add_class::<Scan>()?;
    module.add_function(wrap_pyfunction!(match_sets, module)?)?;
    module.add_function(wrap_pyfunction!(scan, module)?)
}
