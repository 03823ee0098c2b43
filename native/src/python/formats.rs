use std::sync::Arc;

use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;

use crate::matching::formats::avro::{self, Node};
use crate::matching::formats::protobuf::{self, Shape};
use crate::matching::formats::{self, Codec, binary};

type AvroNode = (String, Vec<Vec<u8>>, Vec<usize>);
type ProtobufField = (Vec<u8>, u64, u8, usize, usize, Vec<u64>);

#[pyclass(frozen, name = "Decoder")]
pub struct PyDecoder(pub Arc<formats::Format>);

fn decoder(codec: Codec, framed: bool) -> PyDecoder {
    PyDecoder(Arc::new(formats::Format { codec, framed }))
}

fn avro_schema(nodes: Vec<AvroNode>) -> PyResult<avro::Schema> {
    let convert = |(kind, names, numbers): AvroNode| {
        Ok(match (&kind[..], &numbers[..]) {
            ("null", _) => Node::Null,
            ("boolean", _) => Node::Boolean,
            ("int" | "long", _) => Node::Long,
            ("float", _) => Node::Float,
            ("double", _) => Node::Double,
            ("bytes" | "string" | "fixed", size) => Node::Bytes(size.first().copied(), None),
            ("decimal", [scale, size @ ..]) => {
                Node::Bytes(size.first().copied(), Some(*scale as u32))
            }
            ("enum", _) => Node::Enum(names),
            ("array", &[item]) => Node::Array(item),
            ("map", &[item]) => Node::Map(item),
            ("union", _) => Node::Union(numbers),
            ("record", _) => Node::Record(names.into_iter().zip(numbers).collect()),
            ("default", _) => Node::Default(names.concat()),
            _ => return Err(PyValueError::new_err(format!("bad {kind:?} node"))),
        })
    };
    nodes
        .into_iter()
        .map(convert)
        .collect::<PyResult<_>>()
        .map(avro::Schema)
}

impl PyDecoder {
    fn writers(&self) -> PyResult<&avro::Writers> {
        match &self.0.codec {
            Codec::AvroWriters(writers) => Ok(writers),
            _ => Err(PyValueError::new_err(
                "this format needs no writers' schemas",
            )),
        }
    }
}

#[pymethods]
impl PyDecoder {
    #[staticmethod]
    fn framed_json() -> Self {
        decoder(Codec::Json, true)
    }

    #[staticmethod]
    fn avro(nodes: Option<Vec<AvroNode>>) -> PyResult<Self> {
        Ok(match nodes {
            Some(nodes) => decoder(Codec::Avro(avro_schema(nodes)?), false),
            None => decoder(Codec::AvroWriters(avro::Writers::default()), true),
        })
    }

    #[staticmethod]
    fn protobuf(
        messages: Vec<Vec<ProtobufField>>,
        enums: Vec<Vec<(i32, Vec<u8>)>>,
        framed: bool,
    ) -> Self {
        const SHAPES: [Shape; 4] = [
            Shape::Implicit,
            Shape::Optional,
            Shape::Repeated,
            Shape::Map,
        ];
        let field = |(name, number, kind, target, shape, rivals): ProtobufField| protobuf::Field {
            name,
            number,
            kind,
            target,
            shape: SHAPES[shape % SHAPES.len()],
            rivals,
        };
        let fields = |each: Vec<_>| each.into_iter().map(field).collect();
        let messages = messages.into_iter().map(fields).collect();
        decoder(
            Codec::Protobuf(protobuf::Schema { messages, enums }),
            framed,
        )
    }

    #[staticmethod]
    fn binary(headers: Vec<binary::Header>, states: Vec<binary::State>) -> PyResult<Self> {
        let taken = states.iter().filter_map(|state| state.0);
        let mut named = taken.chain(states.iter().flat_map(|s| s.1.iter().map(|key| key.0)));
        let mut widths = headers
            .iter()
            .flat_map(|each| each.2.iter().map(|field| field.1.1));
        if named.any(|n| n >= headers.len().min(binary::MAX_HEADERS)) || widths.any(|n| n == 0) {
            return Err(PyValueError::new_err("the layout is not sound"));
        }
        Ok(decoder(
            Codec::Binary(binary::Layout { headers, states }),
            false,
        ))
    }

    fn missing(&self) -> PyResult<Vec<u32>> {
        let missing = self.writers()?.missing.lock().expect("no holder panics");
        Ok(missing.iter().copied().collect())
    }

    fn learn(&self, id: u32, nodes: Option<Vec<AvroNode>>) -> PyResult<()> {
        let (writers, schema) = (self.writers()?, nodes.map(avro_schema).transpose()?);
        writers
            .known
            .write()
            .expect("no holder panics")
            .insert(id, schema);
        writers
            .missing
            .lock()
            .expect("no holder panics")
            .remove(&id);
        Ok(())
    }

    fn forget(&self, id: u32) -> PyResult<()> {
        self.writers()?
            .known
            .write()
            .expect("no holder panics")
            .remove(&id);
        Ok(())
    }
}
