//! Which of a line's times counts, and what there is to say about it.

use serde::{Deserialize, Serialize};

use super::{Extractor, LineSource};
use crate::intake::{Sink, TimeFormat, time_format, times};
use crate::parse::{DAY, Fault, Fields, Layout, Line, Moment, Value, Zone};

const YEAR: i64 = 365 * DAY;

/// What is remembered of the times of all streams together.
#[derive(Debug, Default, Serialize, Deserialize)]
pub(in crate::intake) struct Timing {
    /// The time of the last line that had one.
    last: Option<i64>,
    /// Nanoseconds for which a live input has been silent, in all.
    pub silence: i64,
    has_warned_of_1970: bool,
    has_warned_of_zone: bool,
    has_warned_of_order: bool,
}

impl Extractor {
    /// A wrapper's time is exact, so only a time of the line's own with a zone is preferred to it.
    #[inline]
    pub(super) fn time_fields(
        &mut self,
        source: &mut LineSource<'_>,
        line: Line<'_>,
        fields: Fields<'_>,
        sink: &mut dyn Sink,
    ) -> Result<(), Fault> {
        let (options, candidates) = (&self.options, self.state.selection.time_fields());
        let mut moment = None;
        if !candidates.is_empty() {
            moment = self.annotations.read_time(fields, candidates, options, self.today);
        }
        if let Some(text) = fields.wrapper_time()
            && moment.is_none_or(|own| own.assumed.is_some() && options.time.is_none())
        {
            moment = times::of_wrapper(text, options, self.today).or(moment);
        }
        if moment.is_none()
            && fields.layout == Layout::Prose
            && options.is_bucketed()
            && options.time.is_none()
        {
            moment = times::find((line.bytes, fields), source.history, options, self.today);
        }
        match moment {
            Some(moment) => self.set_time(moment, source, line.number, sink),
            None if candidates.is_empty() => {}
            None => {
                self.annotations.copy_time(fields, candidates);
                return self.note_unknown_time(sink);
            }
        }
        Ok(())
    }

    /// A date among words may be of anything, so a wrapper's time is preferred to it.
    pub(super) fn time_text(
        &mut self,
        source: &mut LineSource<'_>,
        line: Line<'_>,
        fields: Fields<'_>,
        sink: &mut dyn Sink,
    ) {
        let (options, today) = (&self.options, self.today);
        let wrapped =
            fields.wrapper_time().and_then(|text| times::of_wrapper(text, options, today));
        match wrapped.or_else(|| times::find((line.bytes, fields), source.history, options, today))
        {
            Some(moment) => self.set_time(moment, source, line.number, sink),
            // Buckets have their own way to place such a line, by which it moves no time on.
            None if options.is_bucketed() => {}
            None => self
                .annotations
                .set_time(source.history.presumed(self.state.timing.silence), options),
        }
    }

    #[inline]
    fn set_time(
        &mut self,
        moment: Moment,
        source: &mut LineSource<'_>,
        number: u64,
        sink: &mut dyn Sink,
    ) {
        use std::mem::replace;
        let timing = &mut self.state.timing;
        let time = source.history.advance(moment, timing.last, timing.silence);
        timing.last = Some(time);
        sink.timed(number, time);
        self.annotations.set_time(Some(time), &self.options);

        let mut warn =
            |warning: &str| sink.warning(&format!("{}, line {number}: {warning}", source.file));
        if source.history.runs_backwards(&self.annotations.key, time)
            && !replace(&mut timing.has_warned_of_order, true)
        {
            warn(
                "time goes back from line to line, as in an export that is newest first; rates, buckets and models need the oldest first, so sort or reverse it",
            );
        }
        if (0..YEAR).contains(&time)
            && self.options.time_format == TimeFormat::Auto
            && !replace(&mut timing.has_warned_of_1970, true)
        {
            let mut text = String::new();
            time_format::write(time, &mut text);
            warn(&format!(
                "the time is read as {text}, since a small number is taken for seconds; if it counts days, or from another year, export it as a date"
            ));
        }
        if let Some(name) = moment.assumed.and_then(Zone::name)
            && !replace(&mut timing.has_warned_of_zone, true)
        {
            warn(&format!(
                "`{name}` names more than one zone, so the time is read in that of --timezone, which is UTC unless given"
            ));
        }
    }

    /// A time that cannot be read is passed on, unless a bucket depends on it.
    fn note_unknown_time(&mut self, sink: &mut dyn Sink) -> Result<(), Fault> {
        let time = self.annotations.time.as_bytes();
        if time.is_empty() {
            return Ok(());
        }
        let is_word = |word: &&str| time.eq_ignore_ascii_case(word.as_bytes());
        if ["total", "totals", "sum", "average"].iter().any(is_word) {
            return Err(Fault::new("a row of totals is no record"));
        }
        let fault = || {
            let suffix =
                " is in no known spelling, or has two readings; give its own with --time-format";
            Fault::with_quote("the time ", time, suffix)
        };
        if self.options.is_bucketed() {
            return Err(fault());
        }
        if !self.state.has_warned_of_time && Value::read(time) == Value::Text {
            self.state.has_warned_of_time = true;
            sink.warning(&fault().format_reason(&self.options.redactor));
        }
        Ok(())
    }
}
