//! A model as it is serialised: its numbers, without the layouts that make scoring fast.

use serde::{Deserialize, Serialize};

use super::{Body, Model, Weights};
use crate::svm::{Kernel, Kind, Rows};

#[derive(Serialize, Deserialize)]
pub(super) struct Stored {
    kernel: Kernel,
    kind: Kind,
    rho: f64,
    total: f64,
    body: StoredBody,
}

#[derive(Serialize, Deserialize)]
enum StoredBody {
    Weights(Weights),
    Support(Rows, Vec<f64>),
}

impl From<Model> for Stored {
    fn from(Model { kernel, kind, rho, total, body, .. }: Model) -> Self {
        let body = match body {
            Body::Plane(plane) => StoredBody::Weights(plane.weights),
            Body::Support(panel) => StoredBody::Support(panel.rows(), panel.weights().to_vec()),
        };
        Self { kernel, kind, rho, total, body }
    }
}

impl TryFrom<Stored> for Model {
    type Error = &'static str;

    fn try_from(Stored { kernel, kind, rho, total, body }: Stored) -> Result<Self, Self::Error> {
        match body {
            StoredBody::Weights(weights) => Ok(Self::from_weights(kind, weights, total, rho)),
            StoredBody::Support(rows, coefficients) => {
                if coefficients.is_empty() || !rows.is_valid() || rows.len() != coefficients.len() {
                    return Err("the model's support vectors are damaged");
                }
                Ok(Self::from_support(kernel, kind, &rows, &coefficients, rho))
            }
        }
    }
}
