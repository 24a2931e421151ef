//! Model files: ours, LIBSVM's and LIBLINEAR's. A file's first bytes tell which it is.

mod liblinear;
mod libsvm;
#[cfg(test)]
mod tests;
mod text;

use std::fs::File;
use std::io::{self, ErrorKind, Read};
use std::path::Path;

use super::disk::Naming;
use super::write_atomically;
use crate::config::{Derivation, ModelFormat};
use crate::detect::{FittedModel, Shape};
use crate::fit::adopt_model;
use crate::parse::Schema;
use crate::state::{MODEL_FORMAT, read_model, write_model};

/// Enough of a file to tell whether it is a model, before the rest is read.
const HEAD_BYTES: u64 = 4096;
const MOST_BYTES: u64 = 4 << 30;

/// A model, and what its features are.
pub(crate) struct SavedModel {
    pub schema: Schema,
    pub derivation: Derivation,
    pub fitted: FittedModel,
}

impl SavedModel {
    pub(crate) fn read(path: &Path) -> io::Result<Self> {
        let read = || {
            let invalid = |fault| io::Error::new(ErrorKind::InvalidData, fault);
            let (mut file, mut bytes) = (File::open(path)?, Vec::new());
            file.by_ref().take(HEAD_BYTES).read_to_end(&mut bytes)?;
            format_of(&bytes).map_err(invalid)?;
            if file.take(MOST_BYTES).read_to_end(&mut bytes)? as u64 == MOST_BYTES {
                return Err(invalid("it is over the limit of 4 GiB".into()));
            }
            Self::from_bytes(&bytes).map_err(invalid)
        };
        read().naming("load the model", path)
    }

    /// A format other than ours is for unscaled one-class models, and numbers named features from 1.
    pub(crate) fn write(&self, path: &Path, format: ModelFormat) -> io::Result<()> {
        let bytes = self.to_bytes(format).map_err(io::Error::other).naming("write", path)?;
        write_atomically(path, &bytes)
    }

    fn from_bytes(bytes: &[u8]) -> Result<Self, String> {
        let adopt = |svm| Self {
            schema: Schema::Indexed,
            derivation: Derivation::default(),
            fitted: adopt_model(svm),
        };
        let model = match format_of(bytes)? {
            ModelFormat::Libsvm => adopt(libsvm::read(bytes)?),
            ModelFormat::Liblinear => adopt(liblinear::read(bytes)?),
            ModelFormat::Oddwatch => {
                let (schema, derivation, fitted) = read_model(bytes)?;
                Self { schema, derivation: Derivation(derivation), fitted }
            }
        };
        if model.is_valid() {
            Ok(model)
        } else {
            Err("it is damaged: its numbers make no model".into())
        }
    }

    fn to_bytes(&self, format: ModelFormat) -> Result<Vec<u8>, String> {
        if !self.is_valid() {
            return Err(
                "the model is not finite; try --scale standard, or a smaller --gamma or --degree"
                    .into(),
            );
        }
        Ok(match format {
            ModelFormat::Libsvm => libsvm::write(&self.fitted.svm).into(),
            ModelFormat::Liblinear => liblinear::write(&self.fitted.svm)?.into(),
            ModelFormat::Oddwatch => write_model(&self.schema, &self.derivation.0, &self.fitted)?,
        })
    }

    fn is_valid(&self) -> bool {
        let mut names = std::collections::HashSet::new();
        self.schema.names().iter().all(|name| names.insert(name))
            && (self.schema.is_sparse() || !names.is_empty())
            && self.fitted.is_valid(Shape::of(&self.schema, false))
    }
}

fn format_of(head: &[u8]) -> Result<ModelFormat, String> {
    let text = text::without_mark(head).trim_ascii_start();
    if head.starts_with(&MODEL_FORMAT.magic) {
        Ok(ModelFormat::Oddwatch)
    } else if text.starts_with(b"svm_type") {
        Ok(ModelFormat::Libsvm)
    } else if text.starts_with(b"solver_type") {
        Ok(ModelFormat::Liblinear)
    } else if text.is_empty() {
        Err("it is empty".into())
    } else if head.starts_with(b"\x1f\x8b") {
        Err("it is gzipped; unpack it first".into())
    } else if head.starts_with(b"\xff\xfe") || head.starts_with(b"\xfe\xff") {
        Err("it is UTF-16 text; save it as ASCII or UTF-8".into())
    } else {
        Err("it is not an oddwatch, LIBSVM or LIBLINEAR model file, or its start is damaged".into())
    }
}
