//! What `train` and `tune` share: their flags, reading the rows, and advice on the result.

use std::path::{Path, PathBuf};

use anyhow::{Result, bail};

use super::reading::read_records;
use super::settings::{check_destination, set_label};
use crate::config::{ConfigError, Derivation, InputFlags, KindFlag, ModelFlags, ModelFormat};
use crate::config::{SolverFlags, SourceOptions};
use crate::detect::{FittedModel, ModelSettings, Scale};
use crate::fit::{Classes, Dataset, Method, Training};
use crate::intake::IntakeOptions;
use crate::io::SavedModel;
use crate::parse::Schema;
use crate::svm::{Kernel, Kind, Report, Stop};

#[derive(clap::Args)]
pub(super) struct FitArgs {
    /// Files or quoted globs, plain or gzipped; `-` is standard input
    #[arg(value_name = "INPUT", required = true)]
    files: Vec<PathBuf>,

    /// The field that marks incidents: by a label below 0 if there is any, else by one other than
    /// 0. For LIBSVM rows, any name stands for the label in front
    #[arg(long, value_name = "FIELD")]
    pub label: Option<String>,

    /// libsvm and liblinear hold only one-class models with --scale none
    #[arg(long, value_enum, default_value = "oddwatch", value_name = "FORMAT", ignore_case = true)]
    model_format: ModelFormat,

    #[command(flatten)]
    input: InputFlags,

    #[command(flatten)]
    pub model: ModelFlags,

    #[command(flatten)]
    solver: SolverFlags,
}

impl FitArgs {
    pub(super) fn is_nu_svm(&self) -> bool {
        self.model.kind == Some(KindFlag::NuSvm)
    }

    /// Finds the mistakes that take no input to find.
    pub(super) fn resolve(&self, nu: f64, save: Option<&Path>) -> Result<(ModelSettings, Method)> {
        let settings = self.model.resolve(nu)?;
        // Until the input is read, take it for sparse: then `auto` asks least of a model's format.
        let params = settings.params(true, 1)?;
        self.model_format.admit(&self.model, settings.scale(true), &params)?;
        save.map_or(Ok(()), |path| self.check_output("save", path))?;
        Ok((settings, self.solver.resolve(params)?))
    }

    pub(super) fn check_output(&self, flag: &str, path: &Path) -> Result<(), ConfigError> {
        let target = path.canonicalize().ok().filter(|target| target.is_file());
        // An input that cannot be found is reported when it is read.
        let inputs = self.source()?.paths().unwrap_or_default();
        if target.is_some() && inputs.iter().any(|file| file.canonicalize().ok() == target) {
            return Err(ConfigError(format!(
                "--{flag} {} would overwrite the input",
                path.display()
            )));
        }
        check_destination(flag, path)
    }

    fn source(&self) -> Result<SourceOptions, ConfigError> {
        SourceOptions::of_files(&self.files)
    }

    /// Reads every row, and finds the mistakes that depend on what `auto` means for them.
    pub(super) fn read(&self, settings: &ModelSettings) -> Result<Dataset> {
        let positional = self.model_format != ModelFormat::Oddwatch;
        let mut options =
            IntakeOptions { positional, adopts_late_fields: false, ..self.input.resolve()? };
        set_label(&mut options, self.label.as_deref())?;
        let is_derived = options.is_bucketed() || !options.counters.is_empty();
        let mut dataset = Dataset::default();
        read_records(&self.source()?, options, |schema, record| {
            dataset.push(schema, record);
            Ok(())
        })?;
        if dataset.len() == 0 {
            bail!("there are no records to fit a model to");
        }
        if self.input.key.is_some() {
            log::info!("the records of all keys make one model");
        }
        if positional && (is_derived || *dataset.schema == Schema::Words) {
            bail!(ConfigError("only our own model file can hold words, buckets or counters: leave out --model-format".into()));
        }
        let is_sparse = dataset.schema.is_sparse();
        let params = settings.params(is_sparse, 1)?;
        self.model_format.admit(&self.model, settings.scale(is_sparse), &params)?;
        if self.solver.solver.is_some() && params.kernel() != Kernel::Linear {
            bail!(ConfigError(
                "--solver is for the linear kernel: add --kernel linear, or leave it out".into()
            ));
        }
        Ok(dataset)
    }

    /// Which rows are incidents. Both classes must be there.
    pub(super) fn classes(&self, dataset: &Dataset) -> Result<Classes> {
        let classes = dataset.classes();
        let [incidents, normal, unknown] =
            [Some(true), Some(false), None].map(|class| classes.count(class));
        match &self.label {
            None if unknown == dataset.len() => {
                bail!(ConfigError(
                    "--kind nu-svm needs labels: name their field with --label".into()
                ))
            }
            Some(field) if unknown == dataset.len() => {
                bail!("no record has a label in the field `{field}`")
            }
            _ if incidents == 0 || normal == 0 => bail!(
                "the labels are all of one class: {incidents} rows are incidents ({}) and {normal} are \
                 normal. Label some of each, or fit a one-class model, which needs no labels",
                classes.rule
            ),
            _ => log::info!(
                "{incidents} rows are incidents ({}) and {normal} are normal",
                classes.rule
            ),
        }
        if unknown > 0 {
            let left_out_of = if self.is_nu_svm() { "the fit" } else { "the ranking figures" };
            log::warn!("{unknown} rows have no label, and are left out of {left_out_of}");
        }
        Ok(classes)
    }

    pub(super) fn save(&self, path: &Path, schema: &Schema, fitted: FittedModel) -> Result<()> {
        let mut schema = schema.clone();
        if let Schema::Named { settled, .. } = &mut schema {
            *settled = true;
        }
        let model = SavedModel { schema, derivation: Derivation::of(&self.input), fitted };
        Ok(model.write(path, self.model_format)?)
    }

    /// The problem in words, so that what `auto` chose is no surprise.
    pub(super) fn describe(&self, training: &Training) -> String {
        let kind = match training.params().kind() {
            _ if self.is_nu_svm() => "nu-svm",
            Kind::OneClass => "one-class",
            Kind::Svdd => "svdd",
        };
        let kernel = match training.params().kernel() {
            Kernel::Linear => "linear",
            Kernel::Rbf { .. } => "rbf",
            Kernel::Poly { .. } => "poly",
            Kernel::Sigmoid { .. } => "sigmoid",
        };
        let scale = match training.scale() {
            Scale::Standard => "standard",
            Scale::Unit => "unit",
            Scale::None => "none",
        };
        format!("--kind {kind} --kernel {kernel} --scale {scale}")
    }

    /// Why a solution is of no use, if it is not.
    pub(super) fn flaw(&self, training: &Training, report: &Report) -> Option<&'static str> {
        let params = training.params();
        // With w at 0, every gradient is within the tolerance of 0.
        let is_flat = report.rho.abs() <= params.eps() && params.kind() == Kind::OneClass;
        match params.kernel() {
            _ if report.stop != Stop::Converged => Some(
                "the solver ran out of steps before the optimum; raise --max-steps or --eps, or if the features are of very unlike sizes, use --scale standard",
            ),
            _ if is_flat && self.is_nu_svm() => Some(
                "the classes overlap too much for this nu, so the model has no margin; raise --nu or --gamma",
            ),
            Kernel::Linear | Kernel::Poly { .. } if is_flat => {
                Some("the rows surround the origin, so no half-space holds them; use --kind svdd")
            }
            _ => None,
        }
    }
}

pub(super) fn gamma_of(kernel: Kernel) -> Option<f64> {
    match kernel {
        Kernel::Linear => None,
        Kernel::Rbf { gamma } | Kernel::Poly { gamma, .. } | Kernel::Sigmoid { gamma, .. } => {
            Some(gamma)
        }
    }
}

/// The ν-SVM's y for each labelled row.
pub(super) fn signs(classes: &[Option<bool>]) -> Vec<f64> {
    classes.iter().flatten().map(|&is_incident| if is_incident { -1.0 } else { 1.0 }).collect()
}
