//! The scorer's answers to an operator, between two records.

use super::request::{Reply, Subject};
use crate::config::parse_when;
use crate::detect::{Action, Effect, Engine, Observer, Settings, Target, Trainer};
use crate::io::wall_clock;
use crate::live::{KeyHistory, Live, Point, When};
use crate::output::{Explanation, describe_effects, key_name, moment_of};

pub(super) fn act(
    engine: &mut Engine<impl Trainer>,
    (subject, action): (&Subject, Action),
    observer: &mut impl Observer,
) -> Reply {
    let target = match subject {
        Subject::Key(name) => Target::Key(name.clone()),
        Subject::Incident(id) => Target::Incident(id.number),
    };
    let effects = engine.act(&target, action, wall_clock(), observer);
    let has_failed = effects.iter().all(|(_, effect)| *effect == Effect::NeverFired);
    match subject {
        Subject::Key(name) if effects.is_empty() => {
            Reply::NotFound(unknown_key(name, engine.keys().map(|it| it.name())))
        }
        Subject::Incident(id) if effects.is_empty() => {
            Reply::NotFound(format!("no key's open or latest alert is part of incident {id}"))
        }
        _ if has_failed => Reply::Failed(describe_effects(effects, &engine.settings().zone)),
        _ => {
            let text = describe_effects(effects, &engine.settings().zone);
            text.lines().for_each(|line| log::info!("{line}"));
            Reply::Done(text)
        }
    }
}

/// Says that `wanted` is not among the `known` keys, and which is most like it.
pub(crate) fn unknown_key<'a>(wanted: &str, known: impl Iterator<Item = &'a str>) -> String {
    let start = |name: &str| name.chars().take(64).collect::<String>();
    let likeness = |name: &str| strsim::jaro_winkler(&start(wanted), &start(name));
    let nearest = known.map(|name| (likeness(name), name)).max_by(|a, b| a.0.total_cmp(&b.0));
    let missing = format!("there is no key `{}`", key_name(wanted));
    match nearest {
        None => "there is no key yet, since no record has come".to_owned(),
        Some((_, any)) if wanted.is_empty() => format!("name a key, such as `{}`", key_name(any)),
        Some((_, "")) => format!("{missing}; for records without one, name none"),
        Some((0.7.., nearest)) => format!("{missing}; the nearest is `{}`", key_name(nearest)),
        Some(_) => missing,
    }
}

/// Of the `key`, or else of the one that was strangest `at` that moment.
pub(super) fn explain(
    engine: &Engine<impl Trainer>,
    live: Option<Live>,
    (key, at): (Option<&str>, Option<&str>),
) -> Reply {
    let settings = engine.settings();
    let when = match at.map(|text| parse_when(text, &settings.zone, wall_clock())).transpose() {
        Ok(when) => when,
        Err(error) => return Reply::Failed(error.0),
    };
    let histories = live.as_ref().map(Live::histories).unwrap_or_default();
    let score_then = |name: &str| match (histories.get(name), when) {
        (Some(history), Some(when)) => history.lock().point_at(when)?.reading.account.score,
        _ => engine.key(name)?.account().score,
    };
    let strangest = || {
        let scored =
            engine.keys().map(|key| (score_then(key.name()).unwrap_or(f64::MIN), key.name()));
        scored.max_by(|a, b| a.0.total_cmp(&b.0)).map_or("", |(_, name)| name)
    };
    let name = key.unwrap_or_else(strangest);
    let Some(view) = engine.key(name) else {
        return Reply::NotFound(unknown_key(name, engine.keys().map(|it| it.name())));
    };
    let history = histories.get(name).map_or_else(|| KeyHistory::of(view), |it| it.lock().clone());
    let point = match when
        .map_or_else(|| Ok(Point::of(view.reading())), |when| point_at(&history, when, settings))
    {
        Ok(point) => point,
        Err(why) if live.is_none() => {
            return Reply::Failed(format!("{why}; under --listen it keeps about a day"));
        }
        Err(why) => return Reply::Failed(why),
    };
    let episode = history.episode_at(point.reading.seq);
    let among = key.map_or(engine.keys().count(), |_| 1);
    let explanation =
        Explanation { key: name, among, schema: &history.schema, point: &point, episode, settings };
    Reply::Done(explanation.to_string())
}

/// The record that a history has of a moment, or else why it has none.
pub(super) fn point_at(
    history: &KeyHistory,
    when: When,
    settings: &Settings,
) -> Result<Point, String> {
    if matches!(when, When::Time(_)) && history.latest.nanos.is_none() {
        return Err(NO_TIMES.to_owned());
    }
    history.point_at(when).ok_or_else(|| {
        let oldest = history.points().first().map_or(&history.latest, |point| &point.reading);
        let oldest = moment_of(oldest, &settings.zone);
        format!("the daemon remembers nothing of it before {oldest}, but `oddwatch explain INPUT` replays a log")
    })
}

pub(crate) const NO_TIMES: &str = "its records have no time, so ask for one by its number";
