//! From samples to models. Nothing here knows whose samples they are, so keys may share a
//! [`Learner`].
//!
//! A learner [admits](admission) samples, and hands its [`window`] to a [`Trainer`] at fixed record
//! numbers. The [`FittedModel`] that comes back takes effect at a fixed record number too.

mod admission;
mod calibration;
mod learner;
mod model;
mod precision;
mod resting;
mod settings;
mod trainer;
mod window;

pub(super) use admission::is_sampled;
pub(crate) use calibration::Calibration;
pub(super) use calibration::rounded;
pub(crate) use learner::ScheduledModel;
pub(super) use learner::{Learner, Need};
pub(crate) use model::FittedModel;
pub(super) use settings::Recipe;
pub(crate) use settings::{KernelName, LearningSettings, ModelSettings};
pub(crate) use trainer::{Done, InlineTrainer, Job, Thrift, Trainer};
pub(super) use window::Load;
pub(crate) use window::Window;
