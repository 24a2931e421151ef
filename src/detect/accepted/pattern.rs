//! How far each thing went in one episode.

use std::collections::{BTreeMap, BTreeSet};

use serde::{Deserialize, Serialize};

use crate::detect::finding::{Change, Finding, TemplateChange, Topic, format_message_feature};
use crate::detect::learn::FittedModel;
use crate::detect::logs::Culprit;
use crate::detect::prepare::Usual;
use crate::detect::samples::Sample;
use crate::detect::tuning::{ALERTS, SCORE};

/// The features, the findings or the culprits of one pattern.
const MOST_PARTS: usize = 256;

#[derive(Clone, Default, Serialize, Deserialize)]
#[serde(default)]
pub(in crate::detect) struct Pattern {
    /// By [`Features::id`].
    features: BTreeMap<u32, Extent>,
    /// By [`Measured::id`].
    findings: BTreeMap<u32, Extent>,
    /// By [`id_of`].
    culprits: BTreeSet<u32>,
    /// The most empty buckets in a row.
    silence: f64,
}

/// How far one thing may go.
#[derive(Clone, Copy, Default, Serialize, Deserialize)]
pub(super) struct Extent {
    /// The least and the greatest value, below its usual one and above it.
    bands: [Option<(f64, f64)>; 2],
    /// Its distance from its recent level, with the sign that this had at the start.
    pub leap: f64,
}

/// A record's features, as the model has them.
#[derive(Clone, Copy)]
pub(in crate::detect) struct Features<'a> {
    pub sample: &'a Sample<'a>,
    pub model: &'a FittedModel,
    /// The input's features, and where each of the sample's is among them unless it has all.
    pub names: &'a [String],
    pub places: Option<&'a [usize]>,
}

impl Features<'_> {
    /// What tells the feature at a `position` from others, even after columns have come and gone.
    pub(super) fn id(&self, position: usize) -> u32 {
        let name = || &self.names[self.places.map_or(position, |places| places[position])];
        let index = self.sample.indices.get(position).copied();
        index.unwrap_or_else(|| crc32fast::hash(name().as_bytes()))
    }

    fn usual(&self, position: usize) -> Usual {
        self.model.usual_at(position, self.sample).1
    }

    pub(super) fn is_far(&self, position: usize) -> bool {
        let Usual { centre, spread } = self.usual(position);
        (self.sample.values[position] - centre).abs() > ALERTS.part_of_pattern * spread
    }
}

/// A finding, by the number that grows as it gets worse.
struct Measured {
    id: u32,
    value: f64,
    usual: Usual,
}

impl Measured {
    fn of(Finding { topic, value, usual, spread, .. }: &Finding) -> Self {
        let id = crc32fast::hash(topic.feature().as_bytes());
        let [value, centre, spread] = [*value, *usual, *spread].map(f64::from);
        let (id, value, centre, spread) = match **topic {
            Topic::Message { change: Change::Stopped { missing, every }, .. } => {
                (!id, missing, every, every)
            }
            // The same rate gives a count that varies by its root.
            Topic::Message { .. } | Topic::Actor { .. } | Topic::Trouble(_) => {
                (id, value, centre, spread.max(SCORE.usual_range * value.sqrt()))
            }
            _ => (id, value, centre, spread),
        };
        Self { id, value, usual: Usual { centre, spread } }
    }
}

fn id_of(Culprit { field, value, .. }: &Culprit) -> u32 {
    crc32fast::hash(field.as_bytes()).rotate_left(16) ^ crc32fast::hash(value.as_bytes())
}

impl Extent {
    fn widen(&mut self, value: f64, Usual { centre, spread }: Usual) {
        let (side, distance) = ((value - centre).signum(), (value - centre).abs());
        let near = centre + side * (SCORE.usual_range * spread).min(distance / 2.0);
        let far = centre + side * (ALERTS.accepted_growth * distance + spread);
        let band = &mut self.bands[usize::from(value > centre)];
        let (low, high) = band.unwrap_or((near, near));
        *band = Some((low.min(near).min(far), high.max(near).max(far)));
    }

    fn note_leap(&mut self, leap: f64) {
        let start = if self.leap == 0.0 { leap } else { self.leap };
        self.leap = self.leap.abs().max(ALERTS.accepted_growth * leap.abs()).copysign(start);
    }

    pub(super) fn holds(&self, value: f64) -> bool {
        self.bands.iter().flatten().any(|&(low, high)| (low..=high).contains(&value))
    }
}

fn extent_of(extents: &mut BTreeMap<u32, Extent>, id: u32) -> Option<&mut Extent> {
    let has_room = extents.len() < MOST_PARTS || extents.contains_key(&id);
    has_room.then(|| extents.entry(id).or_default())
}

impl Pattern {
    /// Takes in an outlier's features: those that are far out, and those at `blamed` positions.
    pub(in crate::detect) fn note_features(
        &mut self,
        features: Features<'_>,
        blamed: impl Fn(usize) -> bool,
    ) {
        let Features { sample, model, .. } = features;
        for (position, &value) in sample.values.iter().enumerate().filter(|it| !it.1.is_nan()) {
            let is_out = features.is_far(position) || blamed(position);
            let leap = sample.changes.get(position).map(|&change| f64::from(change));
            let deviations = if is_out { SCORE.usual_range } else { ALERTS.part_of_pattern };
            let leap = leap.filter(|leap| leap.abs() > deviations * model.profile.noise(position));
            if (is_out || leap.is_some())
                && let Some(extent) = extent_of(&mut self.features, features.id(position))
            {
                leap.into_iter().for_each(|leap| extent.note_leap(leap));
                if is_out {
                    let usual = features.usual(position);
                    extent.widen(value, usual);
                    // However slowly it got there, it may fall back at once.
                    extent.note_leap(value - usual.centre);
                }
            }
        }
    }

    pub(in crate::detect) fn note_finding(&mut self, finding: &Finding, culprits: &[Culprit]) {
        let Measured { id, value, usual } = Measured::of(finding);
        extent_of(&mut self.findings, id).into_iter().for_each(|it| it.widen(value, usual));
        let room = MOST_PARTS.saturating_sub(self.culprits.len());
        self.culprits.extend(culprits.iter().take(room).map(id_of));
    }

    pub(in crate::detect) fn note_silence(&mut self, empty_buckets: u64) {
        self.silence = self.silence.max(ALERTS.accepted_growth * empty_buckets as f64);
    }

    /// Findings are stored by the hash of their template, so an accept must follow its redaction.
    pub(super) fn rename_template(&mut self, change: &TemplateChange) {
        let [old_id, new_id] = [&change.old, &change.new]
            .map(|template| crc32fast::hash(format_message_feature(template).as_bytes()));
        // The complement identifies a heartbeat that has stopped.
        for (old_id, new_id) in [(old_id, new_id), (!old_id, !new_id)] {
            if let Some(extent) = self.findings.remove(&old_id) {
                self.findings.insert(new_id, extent);
            }
        }
    }

    pub(super) fn is_empty(&self) -> bool {
        self.features.is_empty() && self.findings.is_empty() && self.silence == 0.0
    }

    pub(super) fn feature(&self, id: u32) -> Option<&Extent> {
        self.features.get(&id)
    }

    /// Whether a `finding` is no worse, and none of its `culprits` that has most of it is new.
    pub(super) fn covers(&self, finding: &Finding, culprits: &[Culprit]) -> bool {
        let Measured { id, value, usual } = Measured::of(finding);
        let is_rise = value > usual.centre;
        let band = self.findings.get(&id).and_then(|extent| extent.bands[usize::from(is_rise)]);
        let is_new =
            |it: &Culprit| it.share * it.total > value / 2.0 && !self.culprits.contains(&id_of(it));
        band.is_some_and(|(low, high)| if is_rise { value <= high } else { value >= low })
            && !culprits.iter().any(is_new)
    }

    pub(super) fn covers_silence(&self, empty_buckets: u64) -> bool {
        empty_buckets as f64 <= self.silence
    }
}
