//! Our model file. It is still in format 1: `postcard`, by position.

use serde::Serialize;
use serde::de::DeserializeOwned;

use super::envelope::{Flaw, Format, seal, unseal};
use super::v1::model::{Fitted, ModelFile};
use super::{decode, encode};
use crate::detect::FittedModel;
use crate::parse::Schema;

pub(crate) const MODEL_FORMAT: Format = Format { magic: *b"ODDWMODL", version: 1 };

/// Returns the features, the input flags that derive them, and the model.
pub(crate) fn read_model(sealed: &[u8]) -> Result<(Schema, String, FittedModel), String> {
    let (_, payload) = unseal(MODEL_FORMAT, sealed).map_err(|flaw| match flaw {
        Flaw::Newer { .. } => format!("it {flaw}"),
        _ => format!("it is damaged: it {flaw}"),
    })?;
    let ModelFile { schema, derivation, fitted: Fitted { svm, scaler, profile, calibration } } =
        postcard::from_bytes(payload).map_err(|error| format!("it is damaged: {error}"))?;
    let (schema, scaler, profile, calibration) = recast(&(schema, scaler, profile, calibration))?;
    Ok((schema, derivation, FittedModel { svm, scaler, profile, calibration }))
}

pub(crate) fn write_model(
    schema: &Schema,
    derivation: &str,
    FittedModel { svm, scaler, profile, calibration }: &FittedModel,
) -> Result<Vec<u8>, String> {
    let (schema, scaler, profile, calibration) = recast(&(schema, scaler, profile, calibration))?;
    let fitted = Fitted { svm: svm.clone(), scaler, profile, calibration };
    let file = ModelFile { schema, derivation: derivation.to_owned(), fitted };
    Ok(seal(MODEL_FORMAT, &postcard::to_stdvec(&file).map_err(|error| error.to_string())?))
}

/// Between a live type and its frozen copy, by the names of their fields.
fn recast<T: DeserializeOwned>(value: &impl Serialize) -> Result<T, String> {
    decode(&encode(value), "model").map_err(|error| error.to_string())
}
