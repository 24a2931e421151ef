//! Where scores and times go on a chart, and which of them are marked.

use std::fmt::{self, Formatter};

use jiff::Timestamp;
use jiff::tz::TimeZone;

use crate::backtest::Span;
use crate::output::wording::count;

const MOST_TIME_TICKS: i64 = 8;

/// Score ticks keep this share of the height apart.
const TICK_HEIGHT: f64 = 0.13;

/// Linear near zero and logarithmic far from it, so that one huge peak flattens nothing.
pub(super) struct ScoreAxis {
    knee: f64,
    bottom: f64,
    top: f64,
}

impl ScoreAxis {
    pub(super) fn new(threshold: f64, peak: f64) -> Self {
        let knee = (threshold.abs().min(peak) / 2.0).max(0.5);
        Self {
            knee,
            bottom: threshold.min(0.0) - knee / 3.0,
            top: 1.1 * peak.max(1.2 * threshold).clamp(1.0, 1e300),
        }
    }

    /// How high `score` is, from 0 to 1.
    pub(super) fn share(&self, score: f64) -> f64 {
        let [score, bottom, top] =
            [score, self.bottom, self.top].map(|it| (it / self.knee).asinh());
        ((score - bottom) / (top - bottom)).clamp(0.0, 1.0)
    }

    pub(super) fn ticks(&self) -> Vec<f64> {
        let mut ticks = vec![0.0];
        for tick in round_numbers().take_while(|&tick| tick <= self.top) {
            if self.share(tick) - self.share(ticks[ticks.len() - 1]) >= TICK_HEIGHT {
                ticks.push(tick);
            }
        }
        ticks
    }
}

/// 1, 2, 5, 10, 20 and so on.
fn round_numbers() -> impl Iterator<Item = f64> {
    (0..300).flat_map(|power| [1.0, 2.0, 5.0].map(|digit| digit * 10f64.powi(power)))
}

/// Lines and labels behind a chart. Each tick is its share of the height or the width, and its label.
pub(in crate::output) fn write_axes(
    out: &mut Formatter<'_>,
    heights: &[(f64, String)],
    times: &[(f64, String)],
) -> fmt::Result {
    write!(out, "<svg class=axes aria-hidden=true>")?;
    for (share, label) in heights {
        let y = format!("\"{:.1}%\"", 100.0 * (1.0 - share));
        write!(out, "<line x2=\"100%\" y1={y} y2={y} /><text x=-8 y={y} dy=4>{label}</text>")?;
    }
    for (share, label) in times {
        let x = 100.0 * share;
        write!(out, "<svg x=\"{x:.2}%\" y=\"100%\"><line y2=6 /><text y=20>{label}</text></svg>")?;
    }
    write!(out, "</svg>")
}

pub(in crate::output) struct TimeAxis<'a> {
    pub span: Span,
    pub zone: &'a TimeZone,
}

impl TimeAxis<'_> {
    /// Round places within the span, each as its share of the width and its label.
    pub(in crate::output) fn ticks(&self) -> Vec<(f64, String)> {
        let span = self.span;
        let ticks = if span.is_timed {
            self.clock_ticks().unwrap_or_default()
        } else {
            let least = ((span.last - span.first) / MOST_TIME_TICKS) as f64;
            let step = round_numbers().find(|&step| step > least).unwrap_or(1.0) as i64;
            (span.first / step..=span.last / step)
                .map(|steps| (steps * step, count(steps * step)))
                .collect()
        };
        let within =
            ticks.into_iter().filter(|(place, _)| (span.first..=span.last).contains(place));
        within.map(|(place, label)| (span.share(place), label)).collect()
    }

    /// Counted on the zone's wall clock, so that a day's tick stays at midnight all year.
    fn clock_ticks(&self) -> Option<Vec<(i64, String)>> {
        const HOUR: i64 = 3600;
        const DAY: i64 = 24 * HOUR;
        let wall = |nanos: i64| {
            let time = Timestamp::from_nanosecond(nanos.into()).ok()?;
            Some(time.as_second() + i64::from(self.zone.to_offset(time).seconds()))
        };
        let (first, last) = (wall(self.span.first)?, wall(self.span.last)?);
        let hours = [1, 2, 3, 6, 12].map(|hours| hours * HOUR);
        let days =
            [1, 2, 4].into_iter().chain((0..20).map(|power| 7 << power)).map(|days| days * DAY);
        let mut steps =
            [1, 2, 5, 15, 30, 60, 120, 300, 900, 1800].into_iter().chain(hours).chain(days);
        let step = steps.find(|&step| step > (last - first) / MOST_TIME_TICKS)?;
        let tick = |seconds: i64| {
            let wall = TimeZone::UTC.to_datetime(Timestamp::from_second(seconds).ok()?);
            let format = match seconds % DAY {
                _ if step > 28 * DAY => "%b %Y",
                0 => "%b %-d",
                _ if step < 60 => "%T",
                _ => "%R",
            };
            let nanos = self.zone.to_timestamp(wall).ok()?.as_nanosecond().try_into().ok()?;
            Some((nanos, wall.strftime(format).to_string()))
        };
        Some(
            (first.div_euclid(step)..=last.div_euclid(step))
                .filter_map(|steps| tick(steps * step))
                .collect(),
        )
    }
}
