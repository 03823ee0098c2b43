//! The extension module: registers each area's binding and maps errors.

use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;

use crate::batch::Error;

mod fabric;
mod fetch;
mod formats;
mod log;
mod matching;
mod switch;

pyo3::create_exception!(wiresift.native, BatchError, PyValueError);
pyo3::create_exception!(wiresift.native, MissingSchemaError, BatchError);

impl From<Error> for PyErr {
    fn from(error: Error) -> Self {
        let kafka_code: i16 = match error {
            Error::Corrupt(_) => 2,
            Error::TooLarge(_) => 10,
            Error::Magic(_) => 43,
            Error::Codec(_) => 76,
            Error::Invalid(_) => 87,
            Error::MissingSchema(_) => return MissingSchemaError::new_err((error.to_string(), 5)),
        };
        BatchError::new_err((error.to_string(), kafka_code))
    }
}

type Register = fn(&Bound<'_, PyModule>) -> PyResult<()>;

#[pymodule]
fn _core(core: &Bound<'_, PyModule>) -> PyResult<()> {
    let py = core.py();
    core.add("BatchError", py.get_type::<BatchError>())?;
    core.add("MissingSchemaError", py.get_type::<MissingSchemaError>())?;
    let areas: [(&str, Register); 5] = [
        ("wiresift.native.fabric", fabric::register),
        ("wiresift.native.fetch", fetch::register),
        ("wiresift.native.log", log::register),
        ("wiresift.native.matching", matching::register),
        ("wiresift.native.switch", switch::register),
    ];
    for (name, register) in areas {
        let module = PyModule::new(py, name)?;
        register(&module)?;
        py.import("sys")?
            .getattr("modules")?
            .set_item(name, module)?;
    }
    Ok(())
}
