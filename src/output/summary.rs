//! An alert in one sentence, for a person who has just been woken.

use super::wording::{LONGEST_NAME, beside, count, duration, tame};
use crate::backtest::{Cause, Page};
use crate::detect::{Alert, Change, Culprit, Finding, ReportedReason, Topic};
use crate::parse::{Level, Meaning, Trouble};

/// Templates, and other text from the input, are cut to this many characters.
const LONGEST_QUOTE: usize = 160;
/// A second feature is worth naming from this share of the blame on.
const SECOND_SHARE: f64 = 0.25;

/// As in `status.5xx is 31 (usually 0.2), 94% of them on /api/checkout`. `None` without reasons.
pub(crate) fn summary(alert: &Alert) -> Option<String> {
    let (lead, others) = alert.why.split_first()?;
    if alert.is_about_words {
        let words: Vec<_> = alert.why.iter().map(|word| quote(&word.feature)).collect();
        return Some(format!("lines with unusual words: {}", words.join(", ")));
    }
    let is_trouble = |reason: &&ReportedReason| Trouble::of_feature(&reason.feature).is_some();
    let is_weighty = |second: &&ReportedReason| second.share >= SECOND_SHARE && !is_silence(lead);
    let and = |reason| format!("and {}", clause(reason, &[]));
    let more = match (lead.topic.as_deref(), alert.culprits.first()) {
        (Some(Topic::Actor { .. }), _) => others.iter().find(is_trouble).map(and),
        (Some(Topic::Route { .. }), _) | (Some(_), None) => None,
        (_, Some(culprit)) => Some(blame(culprit, lead)),
        (None, None) => others.first().filter(is_weighty).map(and),
    };
    Some(clause(lead, &alert.culprits) + &more.map(|more| format!(", {more}")).unwrap_or_default())
}

/// As in `error "timed out" came 31 times (usually 0.2)`.
pub(super) fn finding(finding: &Finding) -> String {
    let [value, usual, spread] = [finding.value, finding.usual, finding.spread].map(f64::from);
    let (feature, topic) = (finding.topic.feature(), Some(finding.topic.clone()));
    clause(&ReportedReason { feature, value, usual, spread, topic, ..Default::default() }, &[])
}

fn is_silence(reason: &ReportedReason) -> bool {
    reason.feature == "count" && reason.value == 0.0
}

fn quote(text: &str) -> String {
    tame(text, LONGEST_QUOTE)
}

fn clause(reason: &ReportedReason, culprits: &[Culprit]) -> String {
    let ReportedReason { ref feature, value, usual, spread, .. } = *reason;
    // Enough digits to show the change, and a small usual value.
    let scale = [spread, (value - usual).abs()].into_iter().filter(|&it| it > 0.0).reduce(f64::min);
    let usually = beside(usual, scale.unwrap_or(0.0).min(usual.abs().max(spread / 10.0)));
    let amount = beside(value, scale.unwrap_or(0.0));
    let times = || match value as u64 {
        1 => "once".to_owned(),
        times => format!("{} times", count(times)),
    };
    match reason.topic.as_deref() {
        Some(Topic::Message { template, level, change, .. }) => {
            let noun = match level {
                Some(Level::Fatal) => "fatal error",
                Some(Level::Error) => "error",
                Some(Level::Warn) => "warning",
                _ => "message",
            };
            let message = format!("{noun} \"{}\"", quote(template));
            match *change {
                Change::New => format!("new {message} came {}", times()),
                Change::More => format!("{message} came {} (usually {usually})", times()),
                Change::Stopped { missing, every } => format!(
                    "{message} has not come for {} (usually every {})",
                    duration(missing),
                    duration(every)
                ),
            }
        }
        Some(Topic::Actor { field, value: actor }) => {
            let own = culprits.iter().find(|culprit| culprit.value == *actor);
            let of_all = own.map(|own| format!(" of the {}", count(own.total as u64)));
            let lines = count(value as u64) + &of_all.unwrap_or_default();
            format!("{} {} has {lines} lines (usually {usually})", quote(field), quote(actor))
        }
        Some(Topic::Route { number, route }) => {
            format!("{} on {} is {amount} (usually {usually})", quote(number), quote(route))
        }
        Some(Topic::Peers { .. }) => {
            format!("{} is {amount} (the other keys have about {usually})", quote(feature))
        }
        Some(Topic::Silence) => format!("no data is coming: 0 series (usually {usually})"),
        _ if is_silence(reason) => {
            format!("no records are coming: count is 0 (usually {usually})")
        }
        _ => format!("{} is {amount} (usually {usually})", quote(feature)),
    }
}

/// As in `94% of them on /api/checkout`.
fn blame(culprit: &Culprit, lead: &ReportedReason) -> String {
    let whole = match culprit.of.as_deref() {
        _ if culprit.total == lead.value => "them".to_owned(),
        None => "all lines".to_owned(),
        Some(feature) if Trouble::of_feature(feature).is_some() => format!("{feature} lines"),
        Some(field) => format!("total {}", quote(field)),
    };
    format!("{:.0}% of {whole} {}", 100.0 * culprit.share, place_of(culprit))
}

fn place_of(Culprit { field, meaning, value, .. }: &Culprit) -> String {
    match meaning {
        Meaning::Actor if value.parse::<std::net::IpAddr>().is_ok() => format!("from {value}"),
        Meaning::Actor => format!("from {} {}", quote(field), quote(value)),
        Meaning::Route => format!("on {}", quote(value)),
        Meaning::Other => format!("with {} {}", quote(field), quote(value)),
    }
}

/// As in `path /api/checkout: 94% (usually 5%)`, for each of an alert's culprits.
pub(crate) fn culprits(alert: &Alert) -> impl Iterator<Item = String> {
    alert.culprits.iter().map(|Culprit { field, value, share, usual, .. }| {
        let (share, usual) = (100.0 * share, 100.0 * usual);
        format!("{} {}: {share:.0}% (usually {usual:.0}%)", quote(field), quote(value))
    })
}

impl Page {
    /// As in `p99_ms 988 (usually 30 to 52), errors 7 (usually 0 to 1.2)`. What a log says is
    /// better told by the summary.
    pub(super) fn reasons(&self, most: usize) -> String {
        let Alert { why, culprits, .. } = &self.firing;
        if !culprits.is_empty() || why.iter().any(|reason| reason.topic.is_some()) {
            return summary(&self.firing).unwrap_or_default();
        }
        let reason = |cause: &Cause| {
            let name = tame(&cause.reason.feature, LONGEST_NAME);
            match self.firing.is_about_words {
                true => format!("{name} ({})", cause.rarity()),
                false => format!("{name} {} (usually {})", cause.amount(), cause.range()),
            }
        };
        self.causes.iter().take(most).map(reason).collect::<Vec<_>>().join(", ")
    }
}
