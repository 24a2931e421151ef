//! The settings that `run`, `check`, `backtest` and `explain` share, from flags and files to options.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use crate::config::{ConfigError, Flags, Options, require};
use crate::detect::{KernelName, ModelSettings, Scale};
use crate::intake::IntakeOptions;
use crate::io::{SavedModel, wall_clock};
use crate::svm::Kind;

#[derive(clap::Args)]
pub(super) struct RunArgs {
    /// A TOML file with a key for any flag, as in `window = 4096`; a flag wins over it
    #[arg(long, short, value_name = "FILE")]
    pub config: Option<PathBuf>,

    #[command(flatten)]
    pub flags: Flags,
}

impl RunArgs {
    /// The flags over the configuration file's. That may be a pipe, which can be read only once.
    pub(super) fn merged(&self) -> Result<Flags, ConfigError> {
        self.flags.over_file(self.config.as_deref())
    }

    /// Reads the configuration file and any model, and finds the mistakes that can be found early.
    pub(super) fn resolve(&self) -> anyhow::Result<Options> {
        let mut flags = self.merged()?;
        let model = flags.learning.load.as_deref().map(SavedModel::read).transpose()?;
        if let Some(model) = &model {
            model.derivation.complete(&model.schema, &mut flags.input)?;
        }
        let mut options = flags.resolve()?;
        if let Some(SavedModel { schema, fitted, .. }) = model {
            options.intake = require(schema, options.intake)?;
            options.engine.loaded = Some(Arc::new(fitted));
            options.intake.memory = options.engine.compute_intake_limits();
        }
        advise(&flags, &options);
        options.intake.today = wall_clock();
        for (flag, path) in [("output", &options.output.file), ("stats", &options.output.stats)] {
            let in_state = |path: &&Path| path.parent() == options.output.state.as_deref();
            // The state folder is made at the start.
            path.as_deref()
                .filter(|path| !in_state(path))
                .map_or(Ok(()), |path| check_destination(flag, path))?;
        }
        Ok(options)
    }

    /// The [merged](Self::merged) `flags`, less everything with which a daemon touches the world.
    /// Only a `--state` on the command line stays.
    pub(super) fn for_replay(&self, mut flags: Flags) -> anyhow::Result<Options> {
        let written = std::mem::take(&mut flags.output);
        flags.output.state.clone_from(&self.flags.output.state);
        let listens = flags.service.listen.is_some();
        (flags.service, flags.cluster) = Default::default();
        (flags.source.follow, flags.source.from, flags.learning.no_wait) = (false, None, false);

        let mut options = Self { config: None, flags }.resolve()?;
        options.source.follow = false;
        // So that it has room for the same keys.
        options.engine.keys.keeps_history = listens;
        let written = [written.output, written.stats, written.state];
        options.source.own_files.extend(written.into_iter().flatten());
        Ok(options)
    }
}

/// A model that is given the label as a feature would be graded on reading it back.
pub(super) fn set_label(
    options: &mut IntakeOptions,
    label: Option<&str>,
) -> Result<(), ConfigError> {
    options.label = label.map(str::to_owned);
    match options.label.as_ref().filter(|label| options.features.contains(label)) {
        Some(label) => Err(ConfigError(format!("`{label}` is both the --label and in --features"))),
        None => Ok(()),
    }
}

/// Says where flags will not do what they seem to.
fn advise(flags: &Flags, options: &Options) {
    if options.service.listen.is_none() && flags.service.external_url.is_some() {
        log::warn!("alerts link to --external-url, but there is no page without --listen");
    }
    let model = options.engine.model;
    if flags.learning.load.is_some() {
        if model != ModelSettings::default() {
            log::warn!(
                "--load serves the model as it was saved, so the model flags have no effect"
            );
        }
    } else if matches!(model.kernel, Some(KernelName::Poly | KernelName::Sigmoid))
        && model.kind != Some(Kind::Svdd)
        && model.scale(false) == Scale::Standard
    {
        log::warn!(
            "a one-class model with this kernel encloses nothing when features are standardised; \
             add --kind svdd"
        );
    }
}

/// Whether a file could be made at `path`, as far as can be told without making it.
pub(super) fn check_destination(flag: &str, path: &Path) -> Result<(), ConfigError> {
    let folder = path.parent().filter(|folder| !folder.as_os_str().is_empty());
    let fault = match folder {
        _ if path.is_dir() => "it is a folder",
        Some(folder) if !folder.is_dir() => "its folder does not exist",
        _ => return Ok(()),
    };
    Err(ConfigError(format!("--{flag} {}: {fault}", path.display())))
}
