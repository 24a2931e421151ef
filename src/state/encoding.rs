//! The encoding of saved values: MessagePack, with the names of fields and variants.
//!
//! So a new field needs only `#[serde(default)]`, and a renamed one `#[serde(alias = "old")]`.

use std::io::{self, ErrorKind};

use serde::Serialize;
use serde::de::DeserializeOwned;

pub(crate) fn encode(value: &impl Serialize) -> Vec<u8> {
    rmp_serde::to_vec_named(value).expect("saved values are plain data")
}

/// `what` names the value in an error, as in `output position`.
pub(crate) fn decode<T: DeserializeOwned>(bytes: &[u8], what: &str) -> io::Result<T> {
    rmp_serde::from_slice(bytes).map_err(|error| damaged(what, error))
}

pub(super) fn damaged(what: &str, cause: impl std::fmt::Display) -> io::Error {
    io::Error::new(ErrorKind::InvalidData, format!("the saved {what} is damaged: {cause}"))
}
