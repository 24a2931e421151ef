//! A model of format 1, in a checkpoint or in a file of its own.

use serde::{Deserialize, Serialize};

use crate::svm::Model;

#[derive(Serialize, Deserialize)]
pub(in crate::state) struct ModelFile {
    pub schema: Schema,
    pub derivation: String,
    pub fitted: Fitted,
}

#[derive(Serialize, Deserialize)]
pub(in crate::state) struct Fitted {
    pub svm: Model,
    pub scaler: Scaler,
    pub profile: Profile,
    pub calibration: Calibration,
}

#[derive(Serialize, Deserialize)]
pub(in crate::state) enum Schema {
    Named { names: Vec<String>, settled: bool },
    Indexed,
    Words,
}

#[derive(Serialize, Deserialize)]
pub(in crate::state) struct Scaler {
    scale: Scale,
    shape: Shape,
    indices: Vec<u32>,
    centres: Vec<f64>,
    factors: Vec<f64>,
    fences: Vec<[f64; 2]>,
}

#[derive(Serialize, Deserialize)]
pub(super) enum Scale {
    Standard,
    Unit,
    None,
}

#[derive(Serialize, Deserialize)]
pub(super) enum Shape {
    Dense { features: usize, context: bool },
    Sparse,
}

#[derive(Serialize, Deserialize)]
pub(in crate::state) struct Profile {
    rows: usize,
    indices: Vec<u32>,
    features: Vec<Usual>,
    behaviours: Vec<Behaviour>,
    autocorrelation: f64,
}

#[derive(Serialize, Deserialize)]
struct Usual {
    centre: f64,
    spread: f64,
}

#[derive(Serialize, Deserialize)]
struct Behaviour {
    change: Usual,
    autocorrelation: f64,
    weights: [f64; 2],
    fences: [f64; 2],
}

#[derive(Serialize, Deserialize)]
pub(in crate::state) enum Calibration {
    Proportional { slope: f64 },
    Distance { near: f64, far: f64 },
    Likeness { rho: f64, slope: f64 },
}
