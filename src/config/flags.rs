//! Every setting of `run`: as given, and once validated.

use serde::{Deserialize, Serialize};

use super::alerts::AlertFlags;
use super::keys::KeyFlags;
use super::learning::{LearningFlags, Switch};
use super::nats::{NatsFlags, NatsOptions};
use super::output::OutputFlags;
use super::{ConfigError, InputFlags, KindFlag, ModelFlags, OutputOptions};
use super::{Origin, ServiceFlags, ServiceOptions, SourceFlags, SourceOptions};
use crate::detect::{LogSettings, ModelSettings, Settings};
use crate::intake::IntakeOptions;
use crate::intake::Messages;

/// Each flag is also a top-level key of the configuration file.
#[derive(clap::Args, Serialize, Deserialize, Default, Clone, PartialEq)]
pub(crate) struct Flags {
    #[command(flatten)]
    #[serde(flatten)]
    pub source: SourceFlags,
    #[command(flatten)]
    #[serde(flatten)]
    pub input: InputFlags,
    #[command(flatten)]
    #[serde(flatten)]
    pub keys: KeyFlags,
    #[command(flatten)]
    #[serde(flatten)]
    pub model: ModelFlags,
    #[command(flatten)]
    #[serde(flatten)]
    pub learning: LearningFlags,
    #[command(flatten)]
    #[serde(flatten)]
    pub alerts: AlertFlags,
    #[command(flatten)]
    #[serde(flatten)]
    pub output: OutputFlags,
    #[command(flatten)]
    #[serde(flatten)]
    pub service: ServiceFlags,
    #[command(flatten)]
    #[serde(flatten)]
    pub cluster: NatsFlags,
}

#[derive(Clone)]
pub(crate) struct Options {
    pub source: SourceOptions,
    pub intake: IntakeOptions,
    pub engine: Settings,
    pub output: OutputOptions,
    pub service: ServiceOptions,
    pub cluster: Option<NatsOptions>,
}

impl Flags {
    fn has_peers(&self, has_key: bool) -> Result<bool, ConfigError> {
        let obstacle = if !self.keys.peers {
            return Ok(false);
        } else if !has_key {
            "compares keys, so it needs --key"
        } else if self.learning.load.is_some() || self.learning.context == Some(Switch::Off) {
            "is evidence beside the model's own score, which --load and --context off leave out"
        } else {
            return Ok(true);
        };
        Err(ConfigError(format!("--peers {obstacle}")))
    }

    pub(crate) fn resolve(&self) -> Result<Options, ConfigError> {
        if self.model.kind == Some(KindFlag::NuSvm) {
            return Err(ConfigError(
                "--kind nu-svm needs labels: fit it with `oddwatch train`, and serve it with --load".into(),
            ));
        }
        let (mut input, keys) = (self.input.clone(), self.keys.resolve()?);
        let mut source = self.source.resolve(&mut input, keys.max_keys)?;
        let mut intake = input.resolve()?;
        let step = source.prometheus.as_ref().map(|prometheus| prometheus.step);
        let width = input.bucket.map(|width| width.0).or(step);
        let origin = serde_json::json!([input.key, width, intake.counters]);
        let source_of_messages = serde_json::json!([intake.words, input.pattern, intake.format]);
        let mut engine = Settings {
            model: self.model.resolve(self.learning.nu.unwrap_or(ModelSettings::default().nu))?,
            learning: self.learning.resolve()?,
            season: self.learning.season(&intake.timezone)?,
            finds_season: self.learning.finds_season(),
            zone: intake.timezone.clone(),
            has_peers: self.has_peers(intake.key.is_some())?,
            alerts: self.alerts.resolve()?,
            keys,
            logs: LogSettings {
                messages: (intake.messages == Messages::Counted)
                    .then(|| source_of_messages.to_string()),
                chooses_features: intake.features.is_empty(),
            },
            redactor: intake.redactor.clone(),
            loaded: None,
            origin: origin.to_string(),
            threads: self.keys.threads()?,
        };
        engine.keys.keeps_history = self.service.listen.is_some();
        let output = self.output.resolve();

        for query in source.prometheus.iter().flat_map(|prometheus| &prometheus.queries) {
            if let Some(rule) = query.rule.filter(|_| intake.features.contains(&query.name)) {
                engine.alerts.rules.entry(query.name.clone()).or_insert(rule);
                intake.gauges.push(query.name.clone());
            }
        }
        intake.is_queried = source.prometheus.is_some();
        // The journal has few numbers to score, so its words are the natural features.
        if self.source.journal && !intake.is_bucketed() && intake.features.is_empty() {
            intake.words.get_or_insert_with(|| "MESSAGE".to_owned());
        }
        source.resumable = output.state.is_some();
        source.own_files =
            [&output.file, &output.stats, &output.state].into_iter().flatten().cloned().collect();

        intake.settle_after = intake.settle_after.min(engine.learning.warmup as usize);
        intake.gathers_evidence = engine.learning.context && self.learning.load.is_none();
        intake.max_keys = engine.keys.max_keys;
        intake.memory = engine.compute_intake_limits();

        let cluster = self.cluster.resolve()?;
        let mut service = self.service.clone();
        if let Some(cluster) = &cluster {
            if self.source.is_given() || source.from == Origin::End || output.file.is_some() {
                return Err(ConfigError(
                    "--nats reads and writes subjects, so it takes no INPUT, --journal, --prometheus, --from end or --output".into(),
                ));
            }
            // An alert must keep its identity when its partition moves to another host.
            service.alert_label.insert(0, format!("instance={}", cluster.output));
        }

        Ok(Options { source, intake, engine, output, service: service.resolve()?, cluster })
    }
}
